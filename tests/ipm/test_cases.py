from support.cases import Cases

import ipfilter


class TestAdaptive(Cases):
    pass


class TestMonotone(Cases):
    def solve(self, problem, **options):
        return ipfilter.solve(problem, mu_strategy="monotone", **options)
