"""Every file in the folder MASTSIF loads, and agrees with S2MPJ."""

import importlib.util
import os
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import cutest_bench
from cutest_bench import sif

if not os.environ.get("MASTSIF"):
    pytest.skip("MASTSIF names no folder of SIF files", allow_module_level=True)
if not importlib.util.find_spec("optiprofiler"):
    pytest.skip("S2MPJ comes with optiprofiler", allow_module_level=True)

from sif import s2mpj_oracle as oracle

NEED_FORTRAN = {"HS67", "SIMPLEU"}

# S2MPJ takes minutes to build these, so both sides are made smaller for the comparison.
SMALLER = {
    r"ARGLINA|CHANDHEU(LS)?": ("N", 13),
    r"DIAMON.*|DMN\d.*|SPECAN.*|SPMSRTLS": ("M", 13),
}

SET_RANGE = "grange[ig_[k]] = -r if ig_[k] in legrps else r"
ADD_RANGES = r"(\n +)(#%+ FORM clower)", rf"\1for k, r in RANGES: {SET_RANGE}\1\2"
STALE_GROUP = r"(\n +)(posel = len\(self.grelt\[ig\]\))"
SENSE_CHANGED = r"(s2mpj_ii\('[DF]'.*\n +gtype = arrset\(gtype,ig,)'>='"
OBJECTIVE = {"objective", "gradient", "hessian"}
CONSTRAINTS = {"constraints", "jacobian", "hessian"}

# Where S2MPJ departs from the SIF reference: what differs, and an edit of S2MPJ's Python that
# removes the cause and so must remove the difference. docs/sif.md explains each.
DEPARTURES = {
    **dict.fromkeys(["ACOPR14", "ACOPR30"], ({"constraint upper"}, *ADD_RANGES)),
    **dict.fromkeys(["HS101", "HS102", "HS103"], ({"constraint lower"}, *ADD_RANGES)),
    **dict.fromkeys(
        ["PDE1", "PDE2"], ({"constraint lower", "constraint upper"}, SENSE_CHANGED, r"\1'<='")
    ),
    "HAIFAS": (CONSTRAINTS, STALE_GROUP, r"\1ig = ig_['G%d' % v_['J']]\1\2"),
    "TAX13322": (CONSTRAINTS, STALE_GROUP, r"\1if ig != ig_['OBJ']: ig = ig_['I%d' % v_['L']]\1\2"),
    "FERRISDC": (OBJECTIVE, r"self.H = csr_matrix\(\(valH", r"\g<0> / (1 + (irH == icH))"),
    "n3PK": (OBJECTIVE, r"self.grftype = .*", r"self.grftype = ['gSQUARE'] * ngrp"),
    "SCHMVETT": (OBJECTIVE, r"3.141593e\+00", "3.14159265"),
    "MATRIX2": ({"upper"}, r"self.xlower = arrset\(.*(ix_\[.*\]).*", r"\g<0>; self.xupper[\1] = 0"),
    "TARGUS": (
        {"lower"},
        r"self.xupper(\[.*\]) = 0\n",
        r"self.xupper\1 = 0; self.xlower\1 = -np.inf\n",
    ),
}


def compare(name, path, text):
    known = sif.parameters(path)
    sizes = {key: value for key, value in oracle.default_sizes(text).items() if key in known}
    expected = oracle.reference(oracle.instantiate(name, text))
    return oracle.disagreements(sif.load(path, **sizes), expected)


def ranges_in(path):
    cards = path.read_text("latin-1")
    section = cards.partition("\nRANGES")[2].partition("\nBOUNDS")[0]
    ranges = [line.split()[-2:] for line in section.splitlines() if line.strip()]
    return [(group, float(size)) for group, size in ranges]


def edited(pattern, replacement, text):
    text, count = re.subn(pattern, replacement, text)
    assert count
    return text


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("name", sif.names())
def test_file_loads_and_agrees_with_s2mpj(name, tmp_path):
    assert re.match(r"[A-Z]+\d-[A-Z]+-", sif.classification(name))
    if name in NEED_FORTRAN:
        with pytest.raises(sif.SifError, match="external Fortran"):
            sif.load(name)
        return
    path, text = sif.folder() / f"{name}.SIF", oracle.source(name)
    smaller = [size for pattern, size in SMALLER.items() if re.fullmatch(pattern, name)]
    if text is None or smaller:
        problem = sif.load(name)
        assert np.isfinite(problem.hessian(problem.x0, np.ones(problem.m), 1.0)).all()
    if text is None:
        return
    for key, small in smaller:
        text = edited(rf"(v_\['{key}'\] = (?:int\()?)\d+", rf"\g<1>{small}", text)
        cards = edited(rf"(?m)^ IE {key} +\d+", f" IE {key:20}{small}  ", path.read_text("latin-1"))
        path = tmp_path / path.name
        path.write_text(cards, "latin-1")
    differences, *repair = DEPARTURES.get(name, (set(),))
    assert compare(name, path, text) == differences
    if repair:
        text = f"RANGES = {ranges_in(path)}\n" + edited(*repair, text)
        assert compare(name, path, text) == set()


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("name", ["HS71", "HS104", "ALLINITC", "STREG", "LUKVLE1", "CAMEL6"])
def test_oracle_sums_as_s2mpj_does(name):
    model = oracle.instantiate(name, oracle.source(name))
    _, y, points = oracle.reference(model)
    x, values = points[-1]
    f, gradient, hessian = model.fgHx(x[:, None])
    hessian = oracle.OBJECTIVE_WEIGHT * sp.csr_array(hessian).toarray()
    np.testing.assert_allclose(values["objective"], np.ravel(f))
    np.testing.assert_allclose(values["gradient"], np.ravel(gradient))
    if y.size:
        c, jacobian, hessians = model.cJHx(x[:, None])
        order = np.argsort(model.congrps)
        np.testing.assert_allclose(values["constraints"], np.ravel(c)[order])
        np.testing.assert_allclose(values["jacobian"].toarray(), jacobian.toarray()[order])
        hessian += sum(weight * hessians[k].toarray() for weight, k in zip(y, order, strict=True))
    np.testing.assert_allclose(values["hessian"].toarray(), np.tril(hessian), atol=1e-12)


def test_large_set_uses_sizes_that_the_files_suggest():
    lines = (Path(cutest_bench.__file__).parent / "sets/large.txt").read_text().splitlines()
    entries = [line.split() for line in lines if line and not line.startswith("#")]
    assert len({name for name, *_ in entries}) == len(entries) >= 110
    for name, *settings in entries:
        known = sif.parameters(name)
        for key, value in (setting.split("=") for setting in settings):
            assert int(value) in (known[key].default, *known[key].suggested)
