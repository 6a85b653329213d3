"""The keys of a CoBRA task."""

# ruff: noqa: RUF012 (pydantic copies mutable defaults)

from typing import Annotated, Any, Self

from pydantic import AfterValidator, AliasChoices, Field, model_validator

from jcodesign.importers.foreign import Foreign, Id, Matrix, Word
from jcodesign.importers.shapes.json_shapes import Geometries
from jcodesign.io.schema import ZERO, Number, Positive, Vector, items, ordered

NEEDS = {"at": "goalPose", "reach": "goalPose", "pause": "duration", "follow": "trajectory"}


class ToleratedPose(Foreign):
    """A nominal pose, and intervals for projections of the error about it."""

    nominal: Matrix
    toleranceProjection: list[str] = []
    tolerance: list[Annotated[list[float], items(2), AfterValidator(ordered)]] = []
    toleranceFrame: list[str] = Field([], validation_alias=AliasChoices("toleranceFrame", "frame"))

    @model_validator(mode="before")
    @classmethod
    def _bare_matrix(cls, data: Any) -> Any:
        return {"nominal": data} if isinstance(data, list) else data

    @model_validator(mode="after")
    def _paired(self) -> Self:
        if len(self.tolerance) != len(self.toleranceProjection):
            raise ValueError("needs one `tolerance` for each `toleranceProjection`")
        if len(self.toleranceFrame) not in (0, len(self.tolerance)):
            raise ValueError("needs one `toleranceFrame` for each `toleranceProjection`")
        return self

    @property
    def bounds(self) -> list[tuple[str, str, list[float]]]:
        """Each projection, with its frame and its interval."""
        frames = self.toleranceFrame or ["nominal"] * len(self.tolerance)
        return list(zip(self.toleranceProjection, frames, self.tolerance, strict=True))


class Constraint(Foreign):
    """A rule for the whole task or for one goal."""

    type: str
    pose: ToleratedPose | None = None
    order: list[Id] = []
    parts: list[str] = []


class CobraTrajectory(Foreign):
    """The poses of a `follow` goal, and their times if it has any."""

    pose: Annotated[list[ToleratedPose], Field(min_length=2)]
    t: list[Number] | None = None

    @model_validator(mode="after")
    def _one_time_each(self) -> Self:
        if self.t and len(self.t) != len(self.pose):
            raise ValueError(f"has {len(self.pose)} poses and {len(self.t)} times")
        return self


class Goal(Foreign):
    """A pose to be at or to reach, a pause, a return, or a trajectory to follow."""

    ID: Id
    type: Word
    goalPose: ToleratedPose | None = None
    duration: Positive | None = None
    returnToGoal: Id | None = None
    trajectory: CobraTrajectory | None = None
    externalForce: Vector = ZERO
    externalTorque: Vector = ZERO
    forceTorqueReferenceFrame: Word = "world"
    constraints: list[Constraint] = []

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.type in NEEDS and getattr(self, NEEDS[self.type]) is None:
            raise ValueError(f"{NEEDS[self.type]} is missing, which a goal '{self.type}' needs")
        return self

    @property
    def poses(self) -> list[ToleratedPose]:
        """The poses that it prescribes."""
        if self.type == "follow" and self.trajectory:
            return self.trajectory.pose
        return [self.goalPose] if self.type in ("at", "reach") and self.goalPose else []


class CobraObstacle(Foreign):
    """Collision shapes, each with its own pose in the world."""

    ID: Id = "obstacle"
    name: str = ""
    collision: Geometries = []


class CobraHeader(Foreign):
    """What the task's header says of physics."""

    gravity: Vector | None = None
    timeStepSize: Positive | None = None


class CobraTask(Foreign):
    """A whole task file."""

    header: CobraHeader = Field(default_factory=CobraHeader)
    obstacles: list[CobraObstacle] = []
    constraints: list[Constraint] = []
    costFunction: Any = None
    goals: Annotated[list[Goal], Field(min_length=1)]
