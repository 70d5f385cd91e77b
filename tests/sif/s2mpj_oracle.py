"""Reference values from S2MPJ, an independent translation of the SIF collection to Python.

S2MPJ supplies the problem data and every element and group function. Its own assembly of them
takes minutes on some problems, so the sums are done here; a test compares the two ways.
"""

import importlib.util
import re
import sys
from pathlib import Path

import numpy as np
import scipy.sparse as sp

SOURCE = Path(importlib.util.find_spec("optiprofiler").origin).parent / "problem_libs/s2mpj/src"
OBJECTIVE_WEIGHT = 0.7


def source(name):
    """The Python text of S2MPJ's translation, or None if it has none."""
    path = SOURCE / "python_problems" / f"{name}.py"
    return path.read_text(encoding="utf-8") if path.exists() else None


def default_sizes(text):
    found = re.findall(r"v_\['(.+)'\] = \w+\((.+)\);  #  SIF file default value", text)
    return {name: float(value) for name, value in found}


def instantiate(name, text):
    if str(SOURCE) not in sys.path:
        sys.path.append(str(SOURCE))
    # It builds these in quadratic time: an unused list, and the tables of the elements' types.
    text = text.replace("np.union1d(nlc,np.array([ig]))", "nlc")
    text = re.sub(r"(self.elftype|ielftype) += np.array\(\[\]\)", r"\1 = {}", text)
    text = re.sub(r"(self.elftype|ielftype) += arrset\(\1,ie,(.*)\)", r"\1[ie] = \2", text)
    namespace = {}
    exec(compile(text, name, "exec"), namespace)
    model = namespace[name]()
    model.getglobs()
    return model


def reference(model, random_points=2):
    """The data of a translation, and its values at the start and at random points near it.

    Constraints are put back in the file's order; S2MPJ sorts them by sense.
    """
    rows = np.asarray(getattr(model, "congrps", []), dtype=int)
    order = np.argsort(rows)
    x0, lower, upper = (_flat(getattr(model, key)) for key in ("x0", "xlower", "xupper"))
    data = {"x0": x0, "lower": _widened(lower), "upper": _widened(upper)}
    for side in ("lower", "upper"):
        data[f"constraint {side}"] = _widened(_flat(getattr(model, f"c{side}", []))[order])
    random = np.random.default_rng(0)
    points = [x0]
    for _ in range(random_points):
        step = 0.1 * random.uniform(-1, 1, x0.size) * np.where(x0 == 0, 1, abs(x0))
        x = np.clip(x0, lower, upper) + step
        points.append(np.where((x < lower) | (x > upper), x - 2 * step, x))
    y = random.uniform(-1, 1, rows.size)
    with np.errstate(all="ignore"):
        return data, y, [(x, values_at(model, x, y)) for x in points]


def values_at(model, x, y):
    rows = np.sort(np.asarray(getattr(model, "congrps", []), dtype=int))
    objective = np.asarray(getattr(model, "objgrps", []), dtype=int)
    count, n = rows.size + objective.size, x.size
    linear = _resized(getattr(model, "A", None), (count, n))
    quadratic = _resized(getattr(model, "H", None), (n, n))
    arguments = linear @ x
    multipliers = np.full(count, OBJECTIVE_WEIGHT)
    multipliers[rows] = y

    outer = np.zeros((count, 3))
    elements, gradients, hessians = {}, [], []
    for group in range(count):
        members = _entry(model, "grelt", group, [])
        weights = _entry(model, "grelw", group, np.ones(len(members)))
        terms = [(int(e), float(weights[k])) for k, e in enumerate(members)]
        for e, weight in terms:
            if e not in elements:
                at = np.array(model.elvar[e], dtype=int)
                found = getattr(model, model.elftype[e])(model, 3, x[at, None], e)
                elements[e] = at, *map(_flat, found)
            arguments[group] += weight * elements[e][1][0]
        a = arguments[group] - _flat(_entry(model, "gconst", group, 0.0))[0]
        kind = _entry(model, "grftype", group, "TRIVIAL")
        found = (a, 1, 0) if kind == "TRIVIAL" else getattr(model, kind)(model, 3, a, group)
        scale = _flat(_entry(model, "gscale", group, 1.0))[0]
        outer[group] = [_flat(part)[0] / (scale if abs(scale) > 1e-15 else 1) for part in found]
        for e, weight in terms:
            at, _, gradient, hessian = elements[e]
            factor = weight * multipliers[group] * outer[group, 1]
            gradients.append((weight * gradient, [group] * at.size, at))
            hessians.append((factor * hessian, at.repeat(at.size), at.tolist() * at.size))

    inner = linear + _summed(gradients, (count, n))
    slopes = sp.diags_array(outer[:, 1]) @ inner
    curved = np.flatnonzero(outer[:, 2])
    bend = inner[curved].T @ (sp.diags_array((multipliers * outer[:, 2])[curved]) @ inner[curved])
    hessian = _summed(hessians, (n, n)) + bend + OBJECTIVE_WEIGHT * quadratic
    return {
        "objective": np.array([outer[objective, 0].sum() + x @ (quadratic @ x) / 2]),
        "gradient": slopes[objective].sum(axis=0) + quadratic @ x,
        "constraints": outer[rows, 0],
        "jacobian": slopes[rows],
        "hessian": sp.tril(hessian, format="csr"),
    }


def disagreements(problem, expected, tolerance=1e-9):
    """The names of the quantities on which a Problem differs from `reference`'s result."""
    data, y, points = expected
    if (problem.n, problem.m) != (data["x0"].size, y.size):
        return {"size"}
    ours = (problem.x0, *problem.bounds, *problem.constraint_bounds)
    found = {k for k, mine in zip(data, ours, strict=True) if not _same_data(mine, data[k])}
    n, m = problem.n, problem.m
    for x, values in points:
        hessian = problem.hessian(x, y, OBJECTIVE_WEIGHT)
        ours = {
            "objective": np.array([problem.objective(x)]),
            "gradient": problem.gradient(x),
            "hessian": sp.csr_array((hessian, problem.hessian_pattern), shape=(n, n)),
        }
        if m:
            ours["constraints"] = problem.constraints(x)
            ours["jacobian"] = sp.csr_array((problem.jacobian(x), problem.jacobian_pattern), (m, n))
        found |= {key for key in ours if not close(ours[key], values[key], tolerance)}
    return found


def close(ours, theirs, tolerance):
    """Entry by entry, with an allowance for cancellation among the largest entries."""
    if sp.issparse(ours):
        at = sp.coo_array((ours != 0) + (theirs != 0)).coords
        ours, theirs = (matrix[at] if at[0].size else np.zeros(0) for matrix in (ours, theirs))
    finite = np.isfinite(theirs)
    if not np.array_equal(finite, np.isfinite(ours)):
        return False
    allowance = 1e-3 * tolerance * abs(theirs[finite]).max(initial=1.0)
    return np.allclose(ours[finite], theirs[finite], rtol=tolerance, atol=allowance)


def _same_data(ours, theirs):
    return np.allclose(ours, theirs, rtol=1e-13, atol=0)


def _flat(values):
    return np.asarray(values, dtype=float).ravel()


def _widened(bounds):
    return np.where(abs(bounds) >= 1e20, np.copysign(np.inf, bounds), bounds)


def _entry(model, table, index, default):
    values = getattr(model, table, [])
    return values[index] if index < len(values) and values[index] is not None else default


def _resized(matrix, shape):
    matrix = sp.csr_array(shape if matrix is None else matrix, copy=True)
    matrix.resize(shape)
    return matrix


def _summed(triplets, shape):
    if not triplets:
        return sp.csr_array(shape)
    values, rows, columns = map(np.concatenate, zip(*triplets, strict=True))
    return sp.csr_array((values, (rows, columns)), shape=shape)
