from support.cases import Cases


class TestAugmentedLagrangian(Cases):
    method = "auglag"


class TestPenalty(Cases):
    method = "penalty"
