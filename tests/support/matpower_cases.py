"""Small MATPOWER cases whose solutions can be worked out by hand."""

BUS = """\
1 3 0  0 0 0 1 1 0 1 1 1.1 0.9;
2 1 100 0 0 0 1 1 0 1 1 1.1 0.9;"""
GEN = """\
1 0 0 300 -300 1 100 1 300 0;
2 0 0 300 -300 1 100 1 300 0;"""
BRANCH = "1 2 0 0.1 0 0 0 0 0 0 1 -360 360;"
GENCOST = """\
2 0 0 3 0.1 10 0;
2 0 0 3 0.1 20 0;"""


def case(bus=BUS, gen=GEN, branch=BRANCH, gencost=GENCOST, extra=""):
    """Two generators, one lossless line and a load of 100 MW. Row 1 of mpc.bus is on line 5."""
    return f"""\
function mpc = two_buses
mpc.version = '2';  % café
mpc.baseMVA = 100;
mpc.bus = [
{bus}
];
mpc.gen = [
{gen}
];
mpc.branch = [
{branch}
];
mpc.gencost = [
{gencost}
];
{extra}
"""


# Shunts, taps, a phase shift, parallel and unrated lines, and every kind of cost.
RICH = case(
    bus="""\
10 3 0  0  0 0  1 1 5 1 1 1.1 0.9;
7  1 90 30 4 9  1 1 0 1 1 1.1 0.9;
3  2 20 5  0 -6 1 1 0 1 1 1.1 0.9;""",
    gen="""\
10 0 0 300 -300 1 100 1 300 0;
3  0 0 300 -300 1 100 1 300 0;""",
    branch="""\
10 7 0.01 0.1 0.05 150 0 0 0.97 3 1 -30 30;
7 10 0.02 0.2 0.02 0   0 0 0    0 1 0 0;
7 3  0.03 0.1 0.01 80  0 0 1.02 0 1 -360 20;""",
    gencost="""\
2 0 0 5 1e-6 1e-4 0.1 10 7 0;
1 0 0 3 0 0 50 600 300 6000;
2 0 0 3 0.01 0 0 0 0 0;
2 0 0 1 5 0 0 0 0 0;""",
)
