"""A motion made ready to draw: its key frames, its colours, its scenery and a viewpoint."""

from dataclasses import dataclass

import mujoco
import numpy as np

from jcodesign.drawing.camera import Camera, choose_camera
from jcodesign.drawing.scenery import Scenery, build_scenery
from jcodesign.export import palette
from jcodesign.export.links import TCP, Link, arm_links
from jcodesign.geometry.shapes import Capsule
from jcodesign.results.solution import Solution
from jcodesign.verification.replay import exported_model
from jcodesign.verification.verify import until_diverged

FRAME_TRAVEL = 0.03  # rad or m that the fastest joint moves between key frames
FRAMES = (100, 700)  # the fewest, spread evenly in time, and the most that travel adds
PATH_POINTS = 400
ROD_RADIUS = 0.01  # m: how a module with no capsules is drawn


@dataclass(frozen=True, eq=False)
class Animation:
    positions: np.ndarray  # (steps, joints), all finite
    loads: np.ndarray  # (steps, joints): the share of each torque limit in use
    frames: np.ndarray  # the steps that are key frames, ascending
    links: tuple[Link, ...]  # for each capsule, the link that carries it
    radii: np.ndarray  # (capsules,)
    ends: np.ndarray  # (frames, capsules, 2, 3)
    traced: np.ndarray  # (frames, 3): the tool centre
    reference: np.ndarray  # (points, 3): where it should go
    still_frame: int  # the key frame for a still picture
    scenery: Scenery
    camera: Camera

    def colour(self, link: Link, step: int) -> np.ndarray:
        if joints := tinting_joints(link):
            return palette.load_colour(self.loads[step, joints].max())
        return np.array(palette.KINDS[link.kind])


def tinting_joints(link: Link) -> list[int]:
    """The joints whose load colours a link: all of a joint module, and what moves in any other."""
    return list(link.part.joints) if link.kind == "joint" or link.joint else []


def build_animation(result: Solution, positions: np.ndarray, torque: np.ndarray) -> Animation:
    """The motion is the result's own, or what physics made of it."""
    task, reference = result.task, result.reference
    positions = until_diverged(positions)
    loads = np.nan_to_num(np.abs(torque) / result.torque_limits)
    # Whatever a margin or a chart points at can be seen exactly in the playback.
    tight = [round(margin.time / reference.time[1]) for margin in result.verdict.margins]
    frames = np.unique(np.r_[_key_steps(positions), tight, loads.argmax(0)])
    links = arm_links(task, result.assembly)
    carriers, capsules = zip(*_capsules(links), strict=True)

    model = exported_model(task, result.design)
    data = mujoco.MjData(model)
    bodies = [model.body(link.name).id for link in carriers]
    local = np.array([(capsule.start, capsule.end) for capsule in capsules])
    ends, traced = np.empty((len(frames), *local.shape)), np.empty((len(frames), 3))
    for frame, step in enumerate(frames):
        data.qpos = positions[step]
        mujoco.mj_kinematics(model, data)
        ends[frame] = data.xpos[bodies, None] + local @ data.xmat[bodies].reshape(-1, 3, 3).mT
        traced[frame] = data.body(TCP).xpos

    radii = np.array([capsule.radius for capsule in capsules])
    hops = np.linalg.norm(np.diff(reference.position, axis=0), axis=-1)
    path = reference.position[np.union1d(_even_steps(hops, PATH_POINTS), reference.stops)]
    lift = radii[:, None, None] * (0, 0, 1)
    action = np.vstack([np.reshape([ends + lift, ends - lift], (-1, 3)), path])
    scenery = build_scenery(task, result.design.mount, action)
    # The still picture shows the worst fault, or else the arm at its least foreshortened.
    moments = np.flatnonzero(result.feasible | (frames == tight[0]))
    subject = ends[moments].reshape(-1, 3)
    subject = np.vstack(
        [subject, path[np.linspace(0, len(path) - 1, len(subject) // 2, dtype=int)]]
    )
    camera = choose_camera(subject, action, scenery.solids)
    lengths = np.linalg.norm(np.diff(ends[moments] @ camera.axes[:2].T, axis=2), axis=-1)
    still_frame = int(moments[lengths.sum((1, 2)).argmax()])
    return Animation(
        positions, loads, frames, carriers, radii, ends, traced, path, still_frame, scenery, camera
    )


def _capsules(links: list[Link]) -> list[tuple[Link, Capsule]]:
    capsules = [(link, capsule) for link in links for capsule in link.capsules]
    shaped = {link.part for link, _ in capsules}
    flanges = {link.part: link for link in links if link.name != TCP and link.part not in shaped}
    return capsules + [
        (link, Capsule(np.zeros(3), output.pose.position, ROD_RADIUS))
        for part, link in flanges.items()
        for output in part.module.outputs
    ]


def _key_steps(positions: np.ndarray) -> np.ndarray:
    hops = np.abs(np.diff(positions, axis=0)).max(1)
    count = int(min(hops.sum() / FRAME_TRAVEL, FRAMES[1]))
    return np.union1d(_even_steps(hops, count), _even_steps(np.ones(len(hops)), FRAMES[0]))


def _even_steps(hops: np.ndarray, count: int) -> np.ndarray:
    """Steps that divide the sum of the hops between steps evenly, and both ends."""
    travel = np.r_[0, np.cumsum(hops)]
    return np.r_[np.searchsorted(travel, np.linspace(0, travel[-1], count + 1)), len(hops)]
