from support.cases import Cases


class TestDerivativeFree(Cases):
    method = "dfo"
