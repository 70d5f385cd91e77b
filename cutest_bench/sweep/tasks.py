"""What a sweep is made of: a task is one instance under one configuration."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cutest_bench.results import Key, Row
from cutest_bench.solvers import OURS
from cutest_bench.text import plain_path


def _label(name: str, settings: dict[str, Any]) -> str:
    return " ".join([name, *(f"{key}={value}" for key, value in sorted(settings.items()))])


@dataclass(frozen=True)
class Instance:
    """A problem's name or absolute path, with its parameters."""

    source: str
    parameters: dict[str, Any] = field(default_factory=dict)
    sizes: dict[str, Any] = field(default_factory=dict)
    """Where a set's problem has other defaults than this copy of its file. They are left out of
    the label, so that the problem has one name in every copy."""
    alias: str = ""
    """The set's name for the problem, if this copy spells it otherwise."""

    @property
    def label(self) -> str:
        return _label(self.alias or plain_path(self.source).name, self.parameters)

    @property
    def stem(self) -> str:
        """What seeds the problem's random start and units."""
        return self.alias or plain_path(self.source).stem

    @property
    def settings(self) -> dict[str, Any]:
        """All that `load` is given."""
        return self.sizes | self.parameters


@dataclass(frozen=True)
class Configuration:
    solver: str = OURS
    options: dict[str, Any] = field(default_factory=dict)
    threads: int = 1
    scales: bool = False
    """Whether the solver gets the scales that a problem's file gives."""

    @property
    def label(self) -> str:
        threads = {"threads": self.threads} if self.threads > 1 else {}
        scales = {"scales": "file"} if self.scales else {}
        return _label(self.solver, self.options | threads | scales)


@dataclass(frozen=True)
class Task:
    instance: Instance
    configuration: Configuration
    time_limit: float = 60.0
    memory_limit: float = 4096.0
    """In megabytes of resident memory."""
    shake: int | None = None
    sif_dir: str | None = None
    grace: float = 5.0
    units: int | None = None
    file: Path | None = None
    content: str = ""
    """A digest of the file and the parameters, which tells this problem from others of its name."""
    start: str | None = None

    @property
    def key(self) -> Key:
        return self.instance.label, self.configuration.label, self.shake, self.units, self.start

    @property
    def patience(self) -> float:
        """Seconds until a process counts as hung. A solver sees its limit only between steps."""
        return 2 * self.time_limit + self.grace

    def row(self, **measured: Any) -> Row:
        return Row(
            problem=self.instance.label,
            parameters=self.instance.settings,
            configuration=self.configuration.label,
            solver=self.configuration.solver,
            options=self.configuration.options,
            shake=self.shake,
            units=self.units,
            start=self.start,
            folder=None if self.file is None else str(self.file.parent),
            content=self.content,
            time_limit=self.time_limit,
            memory_limit=self.memory_limit,
            **measured,
        )
