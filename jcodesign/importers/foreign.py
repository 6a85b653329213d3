"""What Timor's, IIT's and CoBRA's JSON files share."""

from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, ConfigDict, model_validator

from jcodesign.geometry.pose import Pose
from jcodesign.io.schema import Name, Number, Table, items

ROUNDED = 0.01  # how far a rotation matrix may be from orthonormal, as when it has two decimals


class Foreign(Table):
    """Unlike our own files, these may hold keys that we do not know. Those are reported."""

    model_config = ConfigDict(extra="allow")

    @model_validator(mode="before")
    @classmethod
    def _known_keys_only(cls, data: Any) -> Any:
        return {k: v for k, v in data.items() if v is not None} if isinstance(data, dict) else data


def pose_of(rows: list[list[float]]) -> Pose:
    """A 4 by 4 matrix as a pose, with its rotation made orthonormal."""
    matrix = np.array(rows)
    left, stretch, right = np.linalg.svd(matrix[:3, :3])
    rigid = np.abs(stretch - 1).max() < ROUNDED and np.linalg.det(left @ right) > 0
    if not rigid or not np.allclose(matrix[3], [0, 0, 0, 1]):
        raise ValueError("must be a rigid transform: a rotation, a translation and 0, 0, 0, 1")
    return Pose(matrix[:3, 3], left @ right)


def _rigid(rows: list[list[float]]) -> list[list[float]]:
    pose_of(rows)
    return rows


Matrix = Annotated[list[Annotated[list[Number], items(4)]], items(4), AfterValidator(_rigid)]
IDENTITY: list[list[float]] = np.eye(4).tolist()
Id = Annotated[Name, BeforeValidator(lambda value: str(value) if type(value) is int else value)]
Word = Annotated[str, AfterValidator(lambda word: word.strip().lower())]
