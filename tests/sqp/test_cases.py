from support.cases import Cases


class TestCases(Cases):
    method = "sqp"


class TestNoHessian(TestCases):
    missing = ("hessian",)


class TestNoDerivatives(TestCases):
    missing = ("gradient", "jacobian", "hessian")
