"""Reading a SIF file and evaluating it. The file is our own, so that no collection is needed."""

import tempfile
from pathlib import Path

import numpy as np

import cutest_bench

# The chained Rosenbrock function, with x(i)^2 + x(i+1)^2 <= 4 for every i.
SIF = """\
NAME          RINGS
 IE N                   10             $-PARAMETER
 IE 1                   1
 IA N-1       N         -1
VARIABLES
 DO I         1                        N
 X  X(I)
 ND
GROUPS
 DO I         1                        N-1
 IA I+1       I         1
 XN V(I)      X(I+1)    -1.0
 XN V(I)      'SCALE'   0.01
 XN O(I)      X(I)      1.0
 XL C(I)
 ND
CONSTANTS
 DO I         1                        N-1
 X  RINGS     O(I)      1.0
 X  RINGS     C(I)      4.0
 ND
BOUNDS
 FR RINGS     'DEFAULT'
START POINT
 XV RINGS     'DEFAULT' 0.5
ELEMENT TYPE
 EV SQ        T
ELEMENT USES
 DO I         1                        N
 XT E(I)      SQ
 ZV E(I)      T                        X(I)
 ND
GROUP TYPE
 GV L2        R
GROUP USES
 DO I         1                        N-1
 IA I+1       I         1
 XT V(I)      L2
 XE V(I)      E(I)
 XT O(I)      L2
 XE C(I)      E(I)                     E(I+1)
 ND
ENDATA
ELEMENTS      RINGS
INDIVIDUALS
 T  SQ
 F                      T * T
 G  T                   T + T
 H  T         T         2.0
ENDATA
GROUPS        RINGS
INDIVIDUALS
 T  L2
 F                      R * R
 G                      R + R
 H                      2.0
ENDATA
"""


class Sif:
    params = (1_000, 10_000)
    param_names = ("n",)

    def setup(self, n: int) -> None:
        self.folder = tempfile.TemporaryDirectory()
        self.path = Path(self.folder.name, "RINGS.SIF")
        self.path.write_text(SIF)
        self.problem = cutest_bench.load(self.path, N=n)
        self.x = self.problem.x0.copy()

    def teardown(self, n: int) -> None:
        self.folder.cleanup()

    def time_load(self, n: int) -> None:
        cutest_bench.load(self.path, N=n)

    def peakmem_load(self, n: int) -> None:
        cutest_bench.load(self.path, N=n)

    def time_hessian(self, n: int) -> None:
        assert self.problem.hessian
        # A new point each time, as the evaluator remembers the last one.
        self.x = self.x + 1e-9
        self.problem.hessian(self.x, np.ones(n - 1), 1.0)
