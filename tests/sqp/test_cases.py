from support.cases import Cases


class TestCases(Cases):
    method = "sqp"
