import os

import pytest
from hypothesis import settings

import ipfilter

# Or a test would run compiled code or its source by the state of the cache.
os.environ.setdefault("IPFILTER_KERNELS", "compiled")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture
def compare(monkeypatch):
    """Solve with and without one attribute replaced."""

    def both(problem, owner, name, replacement, **options):
        guarded = ipfilter.solve(problem, **options)
        with monkeypatch.context() as patch:
            patch.setattr(owner, name, replacement)
            return guarded, ipfilter.solve(problem, **options)

    return both
