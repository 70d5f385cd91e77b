import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cutest_bench.starts import KINDS, uninformative_start
from ipfilter import Problem

HALF = 1500
FREE = Problem(np.sum, np.repeat([0.0, 7.0], HALF))


@given(st.integers(0, 2**64))
def test_tiny_is_one_small_number(seed):
    x, origin = uninformative_start(FREE, "P", f"tiny:{seed}")
    assert origin is None and np.ptp(x) == 0 and 1e-14 <= x[0] <= 1e-5


def test_dust_takes_the_place_of_zeros_and_of_a_third_of_the_rest():
    x, _ = uninformative_start(FREE, "P", "dust:1")
    assert (x[:HALF] != 7).all() and np.mean(x[HALF:] != 7) == pytest.approx(1 / 3, abs=0.04)
    assert np.percentile(np.log10(x[x != 7]), [0, 100]) == pytest.approx([-30, -9], abs=0.1)


def test_offset_keeps_the_start_and_moves_the_origin():
    x, origin = uninformative_start(FREE, "P", "offset:1")
    np.testing.assert_array_equal(x, FREE.x0)
    assert np.percentile(np.log10(origin), [0, 100]) == pytest.approx([2, 6], abs=0.1)


@pytest.mark.parametrize("kind", KINDS)
def test_a_start_keeps_its_bounds_and_depends_on_the_name_and_seed_alone(kind):
    def drawn(name, seed):
        x, origin = uninformative_start(FREE, name, f"{kind}:{seed}")
        return list(x if origin is None else origin)

    assert drawn("P", 2) != drawn("P", 1) == drawn("P", 1) != drawn("Q", 1)
    bounded = Problem(np.sum, FREE.x0 + 1, bounds=(1, None))
    assert uninformative_start(bounded, "P", f"{kind}:1")[0].min() == 1


@pytest.mark.parametrize("start", ["dust", "sand:1", "dust:-1", "dust:1.5"])
def test_a_bad_start_is_refused(bench, capsys, start):
    with pytest.raises(SystemExit):
        bench("run", "chain", "--start", start)
    assert "tiny, dust, offset" in capsys.readouterr().err
