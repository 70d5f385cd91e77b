"""Every public name is in the reference, with its arguments and an example that runs."""

import doctest
import inspect
import os
import re
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import ipfilter

PAGES = (Path(__file__).parents[1] / "docs").glob("api*.md")
REFERENCE = "".join(page.read_text(encoding="utf-8") for page in sorted(PAGES))
ENTRIES = dict(re.findall(r"^::: (\S+)(?:\s+options:\s+members: \[(.*)\])?", REFERENCE, re.M))
EXTRAS = {"casadi", "jax", "pyomo"}
# A user does not construct these, or else a table describes their fields.
NO_ARGUMENTS = {"Iterate", "OptiSolution", "Options", "Replacement", "Sensitivity"}
NO_ARGUMENTS |= {"Backend", "DerivativeReport", "Status"}


def imported(name):
    if (extra := name.rpartition(".")[2]) in EXTRAS:
        pytest.importorskip(extra)
    return import_module(name)


def shown(module):
    """What the module's entry in the reference shows, by name."""
    members = ENTRIES[module.__name__]
    names = members.split(", ") if members else module.__all__
    return {name: getattr(module, name) for name in names}


def test_the_reference_has_every_exported_name():
    modules = [import_module(name) for name in ENTRIES if name.rpartition(".")[2] not in EXTRAS]
    listed = {id(each) for module in modules for each in shown(module).values()}
    exported = [(name, getattr(module, name)) for module in modules for name in module.__all__]
    assert {"ipfilter", "linsolve", "cutest_bench"} <= ENTRIES.keys()
    assert [name for name, each in exported if id(each) not in listed] == []


@pytest.mark.parametrize("module", ENTRIES)
def test_each_name_has_its_arguments_its_result_and_an_example(module):
    module, missing = imported(module), []
    for name, each in shown(module).items():
        if not callable(each):
            continue
        text, is_function = each.__doc__ or "", inspect.isfunction(each)
        if ">>>" not in text and f": {name}" not in module.__doc__.partition(">>>")[2]:
            missing.append(f"{name}: an example")
        is_built = not is_function and "__init__" in vars(each) and name not in NO_ARGUMENTS
        if is_function or is_built:
            signature = inspect.signature(each)
            missing += [f"{name}: {key}" for key in signature.parameters if f"{key}: " not in text]
            if is_function and signature.return_annotation is not None and "Returns:" not in text:
                missing.append(f"{name}: its result")
    assert missing == []


@pytest.mark.parametrize("module", ENTRIES)
def test_examples_in_docstrings_run(module, tmp_path, monkeypatch):
    if module == "cutest_bench.sif" and "MASTSIF" not in os.environ:
        pytest.skip("MASTSIF is not set")
    module, runner = imported(module), doctest.DocTestRunner(verbose=False)
    monkeypatch.chdir(tmp_path)
    names = {"np": np, "ipfilter": ipfilter} | {key: getattr(module, key) for key in module.__all__}
    for name, each in ({"the module": module} | shown(module)).items():
        runner.run(doctest.DocTestParser().get_doctest(each.__doc__ or "", names, name, name, 0))
    assert runner.tries and not runner.failures
