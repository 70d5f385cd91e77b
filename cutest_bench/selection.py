"""Chooses problems by name, list, classification and size."""

import re
from collections.abc import Iterable
from contextlib import suppress
from fnmatch import fnmatchcase
from importlib.resources import files
from pathlib import Path
from typing import Any

from cutest_bench import catalogue, sif
from cutest_bench.problems import MODELS
from cutest_bench.sweep.tasks import Instance
from cutest_bench.text import read_lines

MAX_SET_MEGABYTES = 16

_SETS = Path(str(files("cutest_bench") / "sets"))
_COMMENT = re.compile(r"(?:^|\s)#.*")
_SETTING = re.compile(r"[^=\s]+=\S+")


def typed(text: str) -> Any:
    """A whole number, a real number, true, false or none if the text spells one; else the text."""
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False, "none": None}.get(text.lower(), text)


def settings(words: Iterable[str]) -> dict[str, str]:
    pairs = [word.partition("=") for word in words]
    for key, sign, value in pairs:
        if not key.strip() or not value.strip():
            raise ValueError(f"expected KEY=VALUE but found {key + sign + value!r}")
    return {key.strip(): value.strip() for key, _, value in pairs}


def typed_settings(words: Iterable[str]) -> dict[str, Any]:
    return {key: typed(value) for key, value in settings(words).items()}


def set_names() -> list[str]:
    return sorted(path.stem for path in _SETS.glob("*.txt"))


def _is_path(name: str) -> bool:
    return Path(name).name != name or Path(name).suffix.lower() in (".m", ".sif")


class Catalogue:
    """The built-in models and the problems of one SIF folder."""

    def __init__(self, sif_dir: catalogue.Location | None = None) -> None:
        folder = sif.folder(sif_dir)
        self.sif_dir = str(folder.resolve()) if folder else None
        self.sif_names = sif.names(self.sif_dir)
        self._spelling = {name.upper(): name for name in self.sif_names}

    def default(self) -> list[Instance]:
        return [Instance(name) for name in self.sif_names or MODELS]

    def find(self, name: str, base: Path = Path()) -> str | None:
        """The catalogue's spelling of a name, or a file's absolute path; None if there is none."""
        if name in MODELS:
            return name
        if _is_path(name) and (path := base / Path(name).expanduser()).exists():
            return str(path.absolute())
        return self._spelling.get(name.upper().removesuffix(".SIF"))

    def matching(self, pattern: str) -> list[Instance]:
        """The problem with this name or path, or all whose names fit a pattern such as HS1*."""
        if source := self.find(pattern):
            return [Instance(source)]
        if _is_path(pattern):
            raise ValueError(f"{pattern}: no such file")
        found = [name for name in MODELS if fnmatchcase(name, pattern)]
        found += [name for name in self.sif_names if fnmatchcase(name.upper(), pattern.upper())]
        if not found:
            raise ValueError(f"no problem is called {pattern}. {self.where_to_look()}")
        return [Instance(name) for name in found]

    def where_to_look(self) -> str:
        collection = (
            f"`cutest-bench list` shows those in {self.sif_dir}"
            if self.sif_dir
            else "for CUTEst's, run `cutest-bench fetch` or set MASTSIF"
        )
        return f"The built-in models are {', '.join(MODELS)}; {collection}."

    def read_set(self, name: str) -> tuple[list[Instance], list[str]]:
        """The problems of a list with lines `NAME KEY=VALUE ...`, and the names not found."""
        path = _SETS / f"{name}.txt" if name in set_names() else Path(name)
        if not path.exists():
            raise ValueError(
                f"{name} is neither a file nor one of the sets {', '.join(set_names())}"
            )
        found, missing = [], []
        for number, line in enumerate(read_lines(path, MAX_SET_MEGABYTES), 1):
            if not (words := _COMMENT.sub("", line).split()):
                continue
            if "=" in words[0] or not all(map(_SETTING.fullmatch, words[1:])):
                raise ValueError(f"{path}, line {number}: expected NAME KEY=VALUE ...")
            if source := self.find(words[0], path.parent):
                found.append(Instance(source, typed_settings(words[1:])))
            else:
                missing.append(words[0])
        if not found:
            raise ValueError(f"none of the problems in {name} was found. {self.where_to_look()}")
        return found, missing

    def classification(self, instance: Instance) -> str:
        return catalogue.classification(instance.source, self.sif_dir)

    def with_parameters(self, instances: list[Instance], values: dict[str, Any]) -> list[Instance]:
        """Give each value to the problems that have such a parameter."""
        if not values:
            return instances
        changed, unused = [], set(values)
        for instance in instances:
            known = catalogue.default_parameters(instance.source, self.sif_dir)
            spelling = {name.upper(): name for name in known}
            taken = {k: spelling[k.upper()] for k in values if k.upper() in spelling}
            parameters = instance.parameters | {name: values[k] for k, name in taken.items()}
            changed.append(Instance(instance.source, parameters))
            unused -= taken.keys()
        if unused:
            raise ValueError(f"no selected problem has a parameter {', '.join(sorted(unused))}")
        return changed

    def dimensions(self, instance: Instance) -> tuple[int, int]:
        problem = catalogue.load(instance.source, sif_dir=self.sif_dir, **instance.parameters)
        return problem.n, problem.m


def distinct(instances: list[Instance]) -> list[Instance]:
    """Without repeats. Results name a file without its folder, so file names must differ."""
    by_label: dict[str, Instance] = {}
    for instance in instances:
        if (other := by_label.setdefault(instance.label, instance)) != instance:
            raise ValueError(f"{other.source} and {instance.source} share a name; rename one")
    return list(by_label.values())
