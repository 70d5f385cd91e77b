"""Finding problems, their size parameters, and fetching a collection."""

import shutil
import subprocess

import numpy as np
import platformdirs
import pytest
from sif.samples import CHAIN

from cutest_bench import sif


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.delenv("MASTSIF", raising=False)
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda *_, **__: tmp_path / "cache")


def make_folder(path, *files):
    path.mkdir(parents=True, exist_ok=True)
    for file in files:
        (path / file).write_text(CHAIN)
    return path


@pytest.fixture
def folder(tmp_path):
    return make_folder(tmp_path / "problems", "CHAIN.SIF", "other.sif", "README")


def test_folder_is_the_argument_then_mastsif(folder, tmp_path, monkeypatch):
    assert (sif.folder(), sif.names()) == (None, [])
    with pytest.raises(sif.SifError, match="cutest-bench fetch"):
        sif.load("CHAIN")
    monkeypatch.setenv("MASTSIF", str(folder))
    assert (sif.folder(), sif.names()) == (folder, ["CHAIN", "other"])
    assert sif.folder(tmp_path) == tmp_path
    monkeypatch.setenv("MASTSIF", str(folder / "typo"))
    with pytest.raises(sif.SifError, match=r"MASTSIF is set to .*typo"):
        sif.names()


def test_names_match_in_any_case_and_suggest_the_nearest(folder, monkeypatch):
    for name in ("chain", "Chain.sif", "OTHER", folder / "other.sif", str(folder / "README")):
        assert sif.load(name, sif_dir=folder).n == 3
    with pytest.raises(sif.SifError, match="did you mean CHAIN"):
        sif.load("chian", sif_dir=folder)
    with pytest.raises(sif.SifError, match=r"GONE\.SIF: no such file"):
        sif.load(folder / "GONE.SIF")
    monkeypatch.chdir(folder)
    assert sif.load("other.sif").name == "other"


def test_header(folder):
    assert sif.classification("CHAIN", folder) == "OOR2-AN-V-V"
    assert sif.parameters("CHAIN", folder) == {"N": (3, (10, 1000)), "WEIGHT": (2.0, ())}
    (folder / "BARE.SIF").write_text("NAME\n")
    assert (sif.classification("BARE", folder), sif.parameters("BARE", folder)) == ("", {})


def test_parameters_are_set(read):
    assert [read(CHAIN, **size).n for size in ({"n": 5}, {"N": 1e1}, {"N": np.int64(7)})] == [
        5,
        10,
        7,
    ]
    wave = read(CHAIN, WEIGHT=0.5).constraints(np.array([1.0, 0, 0]))[0]
    assert wave == pytest.approx(0.5 * np.sin(1) + 0.5)
    only_marked_in_comments = CHAIN.replace("3              $-PARAMETER", "3")
    assert read(only_marked_in_comments, N=6).n == 6


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"WIEGHT": 1}, "did you mean WEIGHT"),
        ({"Q": 1}, "it has N, WEIGHT"),
        ({"N": 2.5}, "whole number"),
        ({"N": "many"}, "whole number"),
        ({"N": True}, "whole number"),
        ({"WEIGHT": np.nan}, "finite number"),
        ({"N": 4, "n": 5}, "given twice"),
        ({"N": 10**9}, "limit"),
    ],
)
def test_bad_parameters(read, given, cause):
    with pytest.raises(sif.SifError, match=cause):
        read(CHAIN, **given)


def commit(repository):
    git = ["git", "-C", repository, "-c", "user.name=Test", "-c", "user.email=test@example.invalid"]
    for arguments in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Add problems"]):
        subprocess.run(git + arguments, check=True, capture_output=True)
    return repository.as_uri()


needs_git = pytest.mark.skipif(not shutil.which("git"), reason="needs git")


@needs_git
def test_fetch_clones_updates_and_switches(folder, tmp_path):
    assert sif.fetch(commit(folder)) == sif.folder()
    assert sif.load("CHAIN").n == 3
    sif.fetch(commit(make_folder(folder, "NEW.SIF")))
    assert sif.names() == ["CHAIN", "NEW", "other"]
    nested = make_folder(tmp_path / "nested/sif", "DEEP.SIF").parent
    commit(nested)
    assert sif.fetch(str(nested)) == sif.folder()
    assert sif.names() == ["DEEP"]


@needs_git
def test_a_failed_fetch_loses_nothing(folder, tmp_path):
    cache = sif.fetch(commit(folder))
    with pytest.raises(sif.SifError, match="git clone failed"):
        sif.fetch((tmp_path / "missing").as_uri())
    with pytest.raises(sif.SifError, match="has no SIF files"):
        sif.fetch(commit(make_folder(tmp_path / "prose", "README")))
    make_folder(cache, "MINE.SIF")
    with pytest.raises(sif.SifError, match="files of your own"):
        sif.fetch(commit(make_folder(tmp_path / "second", "B.SIF")))
    assert sif.names() == ["CHAIN", "MINE", "other"]
