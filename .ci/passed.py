"""A pytest plugin that lets a second run leave out the tests that a first one passed."""

import os
from pathlib import Path

import pytest

RECORD = Path(os.environ["PASSED_TESTS"])
# These loop over the backends that are installed, so they must run again where there are more.
ALWAYS = ("tests/kkt/", "tests/qp/", "tests/ipm/test_examples.py")
_passed: list[str] = []


def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> None:
    if RECORD.exists():
        done = set(RECORD.read_text(encoding="utf-8").splitlines())
        items[:] = [
            item for item in items if item.nodeid not in done or item.nodeid.startswith(ALWAYS)
        ]


def pytest_runtest_logreport(report: pytest.TestReport) -> None:
    if report.when == "call" and report.passed:
        _passed.append(report.nodeid)


def pytest_sessionfinish(session: pytest.Session) -> None:
    if not hasattr(session.config, "workerinput"):  # the workers report to this process
        RECORD.write_text("\n".join(_passed), encoding="utf-8")
