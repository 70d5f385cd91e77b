"""Parameters, loops and sections, against the SIF reference."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from sif.samples import CHAIN, data_only

INF = math.inf


def test_names_bounds_and_start(read):
    problem = read(CHAIN)
    assert problem.name == "SAMPLE"
    assert list(problem.variable_names) == ["X1", "X2", "X3"]
    assert list(problem.constraint_names) == ["WAVE1", "WAVE2", "ENDS"]
    assert_array_equal(problem.x0, [0.25, -0.5, 0.25])
    assert_array_equal(problem.bounds, [[-4, -INF, -INF], [INF, INF, 5]])
    assert_array_equal(problem.constraint_bounds, [[0, 0, 0], [3, 3, 0]])


@pytest.mark.parametrize(
    ("cards", "value"),
    [
        ("IS|K|7|2\nRI|R|K", -5),
        ("ID|K|7|-20\nRI|R|K", -2),
        ("IM|K|7|-1\nI/|K|K||2\nRI|R|K", -3),
        ("I-|K|7||2\nI*|K|K||K\nI+|K|K||2\nI=|L|K\nRI|R|L", 27),
        ("RE|R||-2.9\nIR|K|R\nRI|R|K", -2),
        ("RS|R|4|1.0", -3),
        ("RD|R|4|1.0", 0.25),
        ("RA|R|4|1.0\nRM|R|R|3.0\nR/|R|R||4", 3.75),
        ("RF|R|ARCTAN|1.0", math.pi / 4),
        ("R(|R|SQRT||4", 2),
        ("AE|Y(2,7)||6.0\nR=|R|Y2,7", 6),
        ("AI|Y(2,,7,2)|7\nA*|R|Y(2,7,2)||4", 28),
        ("RE|(A+B)/2||8.0\nR-|R|(A+B)/2||4", 4),
        ("RE|R||- 1.5D+1", -15),
        ("RE|R||2.872+03", 2872),
        ("RE|R||0.12345678909", 0.1234567890),
        ("RE|R||1.0  $ a comment", 1),
    ],
)
def test_parameter_arithmetic(read, cards, value):
    known = "IE|2||2\nIE|7||7\nRE|4||4.0"
    text = data_only(f"{known}\n{cards}\nVARIABLES\n|X\nSTART POINT\nZ|S|X||R")
    assert read(text).x0[0] == pytest.approx(value, rel=1e-15)


@given(st.integers(-4, 4), st.integers(-4, 4), st.integers(-3, 3).filter(bool))
def test_nested_loops_with_an_increment(read, first, last, step):
    text = data_only(f"""
        IE|A||{first}\nIE|B||{last}\nIE|S||{step}
        VARIABLES
        |Y
        DO|I|A||B
        DI|I|S
        DO|J|I||B
        X|X(I,J)
        ND|""")
    outer = [i for i in range(first, 9 * step, step) if (last - i) * step >= 0]
    expected = [f"X{i},{j}" for i in outer for j in range(i, last + 1)]
    assert list(read(text).variable_names) == ["Y", *expected]


def test_counting_a_nest_leaves_its_counters_alone(read):
    text = data_only("""
        IE|1||1\nIE|3||3\nIE|K||0
        VARIABLES
        DO|I|1||3
        IA|K|K|10
        DO|J|1||I
        IA|K|K|1
        X|X(K)
        ND|""")
    assert list(read(text).variable_names) == ["X11", "X22", "X23", "X34", "X35", "X36"]


@pytest.mark.parametrize(
    ("cards", "bounds"),
    [
        ("", (0, INF)),
        ("FX|B|X|2.0", (2, 2)),
        ("UP|B|X|2.0", (0, 2)),
        ("UP|B|X|0.0", (-INF, 0)),
        ("MI|B|X", (-INF, 0)),
        ("UP|B|X|2.0\nMI|B|X", (-INF, 2)),
        ("LO|B|X|-1.0\nUP|B|X|0.0", (-1, 0)),
        ("UP|B|'DEFAULT'|2.0\nPL|B|X", (0, INF)),
        ("LO|B|X|-1.0D+20\nUP|B|X|1.0D+30", (-INF, INF)),
        ("LO|B|X|1.0\nLO|OTHER|X|5.0", (1, INF)),
    ],
)
def test_bounds(read, cards, bounds):
    assert_array_equal(np.ravel(read(data_only(f"VARIABLES\n|X\nBOUNDS\n{cards}")).bounds), bounds)


def test_mps_layout_with_ranges_and_combined_rows(read):
    problem = read(
        data_only("""
            ROWS
            G|MORE\nN|COST\nL|LESS\nDE|BOTH|MORE|1.0|LESS|-2.0
            COLUMNS
            |M|'MARKER'||'INTORG'
            |X|COST|1.0|MORE|2.0
            |Y|LESS|3.0|LESS|1.0
            |Y|'SCALE'|10.0
            RHS
            |B|MORE|1.0|COST|-7.0
            RANGES
            |R|LESS|-6.0
            START POINT
            |S|X|1.0|MORE|9.0
            |S|Y|10.0""")
    )
    assert problem.objective(problem.x0) == 8
    assert_array_equal(problem.constraints(problem.x0), [1, 40, -78])
    assert_array_equal(problem.constraint_bounds, [[0, -6, 0], [INF, 0, 0]])


def test_free_format(read):
    problem = read(
        "NAME          FREE\nFREE FORMAT\nVARIABLES;_X;_Y\n"
        "GROUPS; N COST X 2.0 Y -1.0 $ a; comment\n"
        "START POINT;RE R_3.0;ZV S X_R\nFIXED FORMAT\n V  S         Y         1.0\nENDATA\n"
    )
    assert problem.objective(problem.x0) == 5


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r").encode("cp1252"),
        lambda text: text.encode("utf-16"),
        lambda text: text.lower().encode(),
        lambda text: text.replace("\n", " \t\n\n").rstrip().encode(),
        lambda text: text.replace(" ", "\xa0").encode(),
    ],
)
def test_a_file_saved_another_way_reads_the_same(read, save):
    plain, other = read(CHAIN, N=4), read(save("* Lukšan\n" + CHAIN), N=4)
    assert other.objective(other.x0) == plain.objective(plain.x0)
    assert_array_equal(other.jacobian(other.x0), plain.jacobian(plain.x0))
