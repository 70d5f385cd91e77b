import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support import problems

import ipfilter

pytest.importorskip("matplotlib").use("Agg")
pyplot = pytest.importorskip("matplotlib.pyplot")
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_draws_objective_errors_and_barrier_parameter():
    result = ipfilter.solve(problems.hs71())
    top, middle, bottom = result.plot()
    assert_array_equal(top.lines[0].get_ydata(), result.history["objective"])
    assert [line.get_label() for line in middle.lines] == ["primal", "dual"]
    assert_array_equal(bottom.lines[0].get_ydata(), result.history["mu"])
    assert (bottom.get_ylabel(), bottom.get_yscale()) == ("barrier parameter", "log")
    top.figure.canvas.draw()


def test_shades_restoration_on_the_axes_given():
    result = ipfilter.solve(
        problems.quadratic([0], rows=[[1], [1]], constraint_bounds=[[1, 2]] * 2)
    )
    _, axes = pyplot.subplots(1, 3)
    assert result.plot(axes) is axes
    shaded = sum(patch.get_width() for patch in axes[0].patches)
    assert shaded == result.history["restoring"].sum() > 0


def test_solve_that_never_began():
    result = ipfilter.solve(ipfilter.Problem(lambda x: np.nan, [0]))
    top, middle, _ = result.plot()
    top.figure.canvas.draw()
    assert not middle.lines


def test_wrong_number_of_axes():
    with pytest.raises(ValueError, match="three"):
        ipfilter.solve(problems.hs71()).plot(pyplot.gca())
