"""An arm's capsules through a motion: where they are at any instant, and how far they can travel.

An instant is counted in steps, so 2.5 is halfway between rows 2 and 3. Between two rows each joint
moves evenly.
"""

import mujoco
import numpy as np
from jaxtyping import Float, Int

from jcodesign.kit.assembly import assemble
from jcodesign.kit.design import Design
from jcodesign.model.links import arm_links
from jcodesign.model.replay import JointRows, Replay, exported_model, link_frames
from jcodesign.task.task import Task

Instants = Float[np.ndarray, " rows"]
Indices = Int[np.ndarray, " rows"]


class Sweep:
    """The capsules of a design as it plays a motion. Their ends are in the world frame."""

    def __init__(self, task: Task, design: Design, positions: JointRows, motion: Replay) -> None:
        links = arm_links(task, assemble(task.catalogue, task.tool, design))
        carried = [(link, capsule) for link in links for capsule in link.capsules]
        self.links = [link for link, _ in carried]
        self.capsules = [capsule for _, capsule in carried]
        self.radii = np.array([capsule.radius for _, capsule in carried])
        self.last = len(positions) - 1
        self._model, self._positions = exported_model(task, design), positions
        self._bodies = np.array([self._model.body(link.name).id for link, _ in carried], int)
        self._local = np.reshape(
            [(capsule.start, capsule.end) for _, capsule in carried], (-1, 2, 3)
        )

        self.ends = np.empty((len(positions), len(carried), 2, 3))
        for index, (link, _) in enumerate(carried):
            turned = motion.rotations[link.name].reshape(-1, 3) @ self._local[index].T
            self.ends[:, index] = turned.reshape(-1, 3, 2).mT + motion.origins[link.name][:, None]

        hinge = self._model.jnt_type == mujoco.mjtJoint.mjJNT_HINGE
        self._levers = self._lever_bounds(hinge)
        moved, chords = np.abs(np.diff(positions, axis=0)), np.diff(self.ends, axis=0)
        squares = np.einsum("scei,scei->esc", chords, chords)
        # A point's speed exceeds its chord by at most half its acceleration, and each joint's part
        # in that is its own motion, turned by the hinges up to it.
        curving = (moved * np.cumsum(moved * hinge, axis=1)) @ self._levers.T
        self.hops = np.minimum(np.sqrt(np.maximum(*squares)) + curving, moved @ self._levers.T)
        self._travel, self._joint_travel = _running_sum(self.hops), _running_sum(moved)

    def at(self, capsules: Indices, instants: Instants) -> Float[np.ndarray, "rows 2 3"]:
        """Both ends of each capsule at its instant."""
        steps = instants.astype(int)
        ends = self.ends[steps, capsules]
        if (between := steps != instants).any():
            times, row = np.unique(instants[between], return_inverse=True)
            before = self._positions[times.astype(int)]
            after = self._positions[times.astype(int) + 1]
            positions = before + (times % 1)[:, None] * (after - before)
            origins, rotations = link_frames(self._model, positions)
            frame = row, self._bodies[capsules[between]]
            turned = self._local[capsules[between]] @ rotations[frame].mT
            ends[between] = turned + origins[frame][:, None]
        return ends

    def travel(self, capsules: Indices, starts: Instants, span: float) -> Instants:
        """The farthest that any point of each capsule can go in `span` steps from its start."""
        first, last, share = self._steps(starts, span)
        return share * (self._travel[last, capsules] - self._travel[first, capsules])

    def relative_travel(
        self, capsules: Indices, others: Indices, starts: Instants, span: float
    ) -> Instants:
        """Likewise as seen from another capsule, which only the joints between the two change."""
        first, last, share = self._steps(starts, span)
        own, theirs = self._levers[capsules], self._levers[others]
        levers = np.where((own > 0) & (theirs > 0), 0, own + theirs)
        moved = self._joint_travel[last] - self._joint_travel[first]
        apart = self.travel(capsules, starts, span) + self.travel(others, starts, span)
        return np.minimum(apart, share * np.einsum("rj,rj->r", moved, levers))

    def _steps(self, starts: Instants, span: float) -> tuple[Indices, Indices, float]:
        """A stretch is whole steps, or a share of one."""
        first = starts.astype(int)
        return first, np.minimum(first + max(int(span), 1), self.last), min(span, 1.0)

    def _lever_bounds(self, hinge: np.ndarray) -> Float[np.ndarray, "capsules joints"]:
        """The most that a point of each capsule moves for a unit of each joint, in any posture."""
        model = self._model
        lengths = np.linalg.norm(model.body_pos, axis=1)
        offsets = np.linalg.norm(model.jnt_pos, axis=1)
        strokes = np.where(hinge, 2 * offsets, np.abs(self._positions).max(0))
        levers = np.zeros((len(self._bodies), model.nv))
        for index, body in enumerate(self._bodies):
            reach = np.linalg.norm(self._local[index], axis=1).max() + 1e-12
            while body:
                if (joint := model.body_jntadr[body]) >= 0:
                    levers[index, joint] = reach + offsets[joint] if hinge[joint] else 1.0
                    reach += strokes[joint]
                reach, body = reach + lengths[body], model.body_parentid[body]
        return levers


def _running_sum(hops: np.ndarray) -> np.ndarray:
    return np.vstack([np.zeros_like(hops[:1]), np.cumsum(hops, axis=0)])
