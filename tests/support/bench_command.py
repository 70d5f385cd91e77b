"""Runs `cutest-bench` in this process."""

import pytest

from cutest_bench.cli import main

# Minimise x^2 + y^2 with x + y >= TOTAL: the least value is TOTAL^2 / 2.
LINE_SIF = """\
NAME          LINE
*   classification QLR2-AN-2-1
 RE TOTAL               2.0            $-PARAMETER
VARIABLES
    X
    Y
GROUPS
 N  OX        X         1.0
 N  OY        Y         1.0
 G  SUM       X         1.0            Y         1.0
CONSTANTS
 Z  LINE      SUM                      TOTAL
GROUP TYPE
 GV L2        R
GROUP USES
 T  OX        L2
 T  OY        L2
ENDATA
GROUPS        LINE
INDIVIDUALS
 T  L2
 F                      R * R
 G                      R + R
 H                      2.0
ENDATA
"""
# The same without its constraint, and from another start.
BOWL_SIF = (
    LINE_SIF.replace("QLR2-AN-2-1", "SBR2-AN-2-0")
    .replace(" G  SUM       X         1.0            Y         1.0\n", "")
    .replace("CONSTANTS\n Z  LINE      SUM                      TOTAL\n", "START POINT\n")
    .replace("START POINT\n", "START POINT\n    LINE      X         3.0\n")
)


@pytest.fixture
def bench(capsys, monkeypatch, tmp_path):
    """A function from words to (exit code, output), in an empty folder with no SIF collection."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MASTSIF", raising=False)
    monkeypatch.setattr("platformdirs.user_cache_path", lambda *a, **k: tmp_path / "cache")

    def run(*words):
        code = main([str(word) for word in words])
        return code, "".join(capsys.readouterr())

    return run


@pytest.fixture
def collection(tmp_path):
    (folder := tmp_path / "collection").mkdir()
    for name, text in {"LINE": LINE_SIF, "CHAIN": LINE_SIF, "BOWL": BOWL_SIF}.items():
        (folder / f"{name}.SIF").write_text(text)
    return folder
