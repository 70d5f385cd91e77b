"""Folders of SIF files: finding one, finding a problem in it, and cloning one."""

from __future__ import annotations

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import platformdirs

from cutest_bench.sif.errors import SifError, suggestion
from cutest_bench.text import format_of, plain_path

DEFAULT_URL = "https://bitbucket.org/optrove/sif"

PathLike = str | os.PathLike[str]


def folder(sif_dir: PathLike | None = None) -> Path | None:
    """Find the folder of SIF files.

    Args:
        sif_dir: A folder to take before the one that `MASTSIF` names, and the fetched one.

    Returns:
        The first of those that there is, or None.

    Raises:
        SifError: `sif_dir` or `MASTSIF` is not a folder.

    Examples:
        >>> folder(".").is_dir()
        True
    """
    for source, given in (("the SIF folder", sif_dir), ("MASTSIF", os.environ.get("MASTSIF"))):
        if given:
            path = Path(given).expanduser()
            if not os.path.isdir(path):
                raise SifError(f"{source} is set to {path}, which is not a folder")
            return path
    cache = _cache()
    return _problems_in(cache) if cache.is_dir() else None


def names(sif_dir: PathLike | None = None) -> list[str]:
    """List the problems in the folder.

    Args:
        sif_dir: As for `folder`.

    Returns:
        Their names, sorted. With no folder there are none.

    Examples:
        >>> "LUKVLE1" in names()
        True
    """
    found = folder(sif_dir)
    return sorted(_files(found)) if found else []


def locate(name_or_path: PathLike, sif_dir: PathLike | None) -> Path:
    """The file at this path, or else the problem of this name, in any letter case."""
    path = Path(name_or_path).expanduser()
    name, has_suffix = path.name, format_of(path) == ".sif"
    has_folder = os.fspath(name_or_path) != name
    # A bare word is a problem's name even if the working directory has a file called that.
    if os.path.isfile(path) and (has_folder or path.suffix or not isinstance(name_or_path, str)):
        return path
    if has_folder:
        raise SifError("no such file", file=os.fspath(name_or_path))
    found = folder(sif_dir)
    if found is None:
        raise SifError(
            f"no folder of SIF files to find {name} in: run `cutest-bench fetch`, or set MASTSIF"
        )
    stem = plain_path(path).stem if has_suffix else name
    if os.path.isfile(found / f"{stem}.SIF"):
        return found / f"{stem}.SIF"
    files = _files(found)
    for candidate in (stem, *files):
        if candidate in files and candidate.upper() == stem.upper():
            return found / files[candidate]
    raise SifError(f"no problem named {stem} in {found}{suggestion(stem, files)}")


def fetch(url: str = DEFAULT_URL) -> Path:
    """Clone a git repository of SIF files into the user's cache, or update it.

    A clone of another repository is replaced, but only once the new one has arrived.

    Args:
        url: The repository.

    Returns:
        The clone's folder.

    Raises:
        SifError: git is missing or fails, or the repository has no SIF files.

    Examples:
        >>> fetch()  # doctest: +SKIP
    """
    cache = _cache()
    url = str(Path(url).resolve()) if os.path.isdir(url) else url
    if (cache / ".git").is_dir() and _git(cache, "remote", "get-url", "origin") == url:
        _git(cache, "pull", "--quiet", "--ff-only")
    else:
        _clone(url, cache)
    return _problems_in(cache)


def _clone(url: str, cache: Path) -> None:
    if cache.exists() and (not (cache / ".git").is_dir() or _git(cache, "status", "--porcelain")):
        raise SifError(f"{cache} holds files of your own; move it away to fetch another collection")
    cache.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=cache.parent) as scratch:
        clone = Path(scratch, "new")
        _git(Path(scratch), "clone", "--quiet", "--depth=1", "--", url, clone.name)
        if not _files(_problems_in(clone)):
            raise SifError(f"the repository {url} has no SIF files")
        if cache.exists():
            cache.rename(Path(scratch, "old"))
        clone.rename(cache)


def _git(where: Path, *arguments: str) -> str:
    if shutil.which("git") is None:
        raise SifError("fetching needs git; install it, or download the files and set MASTSIF")
    done = subprocess.run(
        ["git", "-C", str(where), *arguments],
        capture_output=True,
        text=True,
        errors="replace",
        env={**os.environ, "GIT_TERMINAL_PROMPT": "0"},
    )
    if done.returncode:
        raise SifError(f"git {arguments[0]} failed: {done.stderr.strip()}")
    return done.stdout.strip()


def _cache() -> Path:
    return platformdirs.user_cache_path("cutest-bench", appauthor=False) / "sif"


def _problems_in(clone: Path) -> Path:
    """Some repositories keep their problems one level down."""
    return clone / "sif" if (clone / "sif").is_dir() and not _files(clone) else clone


def _files(directory: Path) -> dict[str, str]:
    """File names by problem name."""
    return {
        plain_path(file).stem: file
        for file in sorted(os.listdir(directory), reverse=True)  # A plain file hides a packed one.
        if format_of(file) == ".sif" and not file.startswith(".")
    }
