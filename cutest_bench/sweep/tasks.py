"""What a sweep is made of: a task is one instance under one configuration."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cutest_bench.results import Row
from cutest_bench.solvers import OURS


def _label(name: str, settings: dict[str, Any]) -> str:
    return " ".join([name, *(f"{key}={value}" for key, value in sorted(settings.items()))])


@dataclass(frozen=True)
class Instance:
    """A problem's name or absolute path, with its parameters."""

    source: str
    parameters: dict[str, Any] = field(default_factory=dict)

    @property
    def label(self) -> str:
        return _label(Path(self.source).name, self.parameters)


@dataclass(frozen=True)
class Configuration:
    solver: str = OURS
    options: dict[str, Any] = field(default_factory=dict)
    threads: int = 1

    @property
    def label(self) -> str:
        threads = {"threads": self.threads} if self.threads > 1 else {}
        return _label(self.solver, self.options | threads)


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

    @property
    def key(self) -> tuple[str, str, int | None]:
        return self.instance.label, self.configuration.label, self.shake

    @property
    def patience(self) -> float:
        """Seconds until a process counts as hung. A solver sees its limit only between steps."""
        return 2 * self.time_limit + self.grace

    def row(self, **measured: Any) -> Row:
        return Row(
            problem=self.instance.label,
            parameters=self.instance.parameters,
            configuration=self.configuration.label,
            solver=self.configuration.solver,
            options=self.configuration.options,
            shake=self.shake,
            time_limit=self.time_limit,
            memory_limit=self.memory_limit,
            **measured,
        )


def unfinished(tasks: list[Task], rows: list[Row]) -> list[Task]:
    """The tasks whose latest row, if they have one, was made under other limits."""
    limits = {row.key: (row.time_limit, row.memory_limit) for row in rows}
    return [task for task in tasks if limits.get(task.key) != (task.time_limit, task.memory_limit)]
