from support.cases import Cases


class TestCases(Cases):
    method = "sqp"


class WithoutSome(TestCases):
    missing = ()

    def solve(self, problem, **options):
        for name in self.missing:
            setattr(problem, name, None)
        return super().solve(problem, **options)


class TestNoHessian(WithoutSome):
    missing = ("hessian",)


class TestNoDerivatives(WithoutSome):
    missing = ("gradient", "jacobian", "hessian")
