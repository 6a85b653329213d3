"""What a study found: a `Run` for each seed and each combination."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from jcodesign.kit.design import Design
from jcodesign.studies.combinations import Combination

Status = Literal["feasible", "infeasible", "failed", "pending"]


@dataclass(frozen=True)
class Run:
    """One search of a study. Its `folder` is a result folder, unless it failed or is pending."""

    seed: int
    values: dict[str, str]  # the label of each varied key's value
    folder: Path
    status: Status = "pending"
    metrics: dict[str, float] = field(default_factory=dict)  # as `Result.metrics`
    design: Design | None = None
    seconds: float | None = None  # that `optimize` took, since it was last resumed
    population: int | None = None
    # The search's estimate of its first objective in each generation. NaN until one is feasible.
    best: tuple[float, ...] = field(default=(), repr=False)
    error: str = ""  # why it failed

    @property
    def feasible(self) -> bool:
        """Whether it ended with a design that MuJoCo accepted."""
        return self.status == "feasible"

    @property
    def finished(self) -> bool:
        """Whether it ended with a verdict, either way."""
        return self.status in ("feasible", "infeasible")


@dataclass(frozen=True)
class Group:
    """The runs of one combination, by seed."""

    combination: Combination = field(repr=False)
    runs: tuple[Run, ...]

    @property
    def values(self) -> dict[str, str]:
        """The label of each varied key's value."""
        return self.combination.labels

    @property
    def objective(self) -> str:
        """The metric that picks each search's winner, or "score"."""
        return self.combination.objective

    @property
    def finished(self) -> list[Run]:
        """The runs that have a verdict. Only they count in any statistic."""
        return [run for run in self.runs if run.finished]

    def count(self, status: Status) -> int:
        """Count the runs that have this status."""
        return sum(run.status == status for run in self.runs)


@dataclass(frozen=True)
class Study:
    """The runs of a study, by combination."""

    folder: Path
    device: str  # that each run has, as in "1 x cpu"
    groups: tuple[Group, ...]

    @property
    def runs(self) -> list[Run]:
        """Every run, in the order of runs.csv."""
        return [run for group in self.groups for run in group.runs]
