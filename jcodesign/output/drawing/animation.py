"""A motion made ready to draw: its key frames, its colours, its scenery and a viewpoint."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, Real

from jcodesign.geometry.shapes import Capsule, Mesh
from jcodesign.model import palette
from jcodesign.model.links import TCP, Link, arm_links
from jcodesign.model.replay import JointRows, exported_model, link_frames
from jcodesign.output.drawing.camera import Camera, choose_camera
from jcodesign.output.drawing.scenery import Scenery, build_scenery, triangles
from jcodesign.result import Result
from jcodesign.verification.verify import until_diverged

FRAME_TRAVEL = 0.03  # rad or m that the fastest joint moves between key frames
FRAMES = (100, 700)  # the fewest, spread evenly in time, and the most that travel adds
PATH_POINTS = 400
ARM_TRIANGLES = 24_000  # for all of an arm's meshes together
ROD_RADIUS = 0.01  # m: how a module with no capsules is drawn


class LinkMesh(NamedTuple):
    """What a link really looks like, and where it is in each key frame."""

    link: Link
    mesh: Mesh  # thinned, in the link's frame
    origins: Float[np.ndarray, "frames 3"]
    rotations: Float[np.ndarray, "frames 3 3"]


@dataclass(frozen=True, eq=False)
class Animation:
    """A motion as key frames of capsules and meshes in the world frame, with its scenery."""

    positions: Float[np.ndarray, "steps joints"]  # all finite
    loads: Float[np.ndarray, "steps joints"]  # the share of each torque limit in use
    frames: Int[np.ndarray, " frames"]  # the steps that are key frames, ascending
    links: tuple[Link, ...]  # for each capsule, the link that carries it
    radii: Float[np.ndarray, " capsules"]
    ends: Float[np.ndarray, "frames capsules 2 3"]
    meshes: tuple[LinkMesh, ...]  # drawn in place of their links' capsules
    traced: Float[np.ndarray, "frames 3"]  # the tool centre
    reference: Float[np.ndarray, "points 3"]  # where it should go
    still_frame: int  # the key frame for a still picture
    scenery: Scenery
    camera: Camera

    def colour(self, link: Link, step: int) -> Real[np.ndarray, " 3"]:
        """A link's colour at a step: by its load if it is a joint's, else by its kind."""
        if joints := tinting_joints(link):
            return palette.load_colour(self.loads[step, joints].max())
        return np.array(palette.KINDS[link.kind])


def tinting_joints(link: Link) -> list[int]:
    """The joints whose load colours a link: all of a joint module, and what moves in any other."""
    return list(link.part.joints) if link.kind == "joint" or link.joint else []


def build_animation(result: Result, positions: JointRows, torque: JointRows) -> Animation:
    """The motion is the result's own, or what physics made of it."""
    task, reference = result.task, result.reference
    positions = until_diverged(positions)
    loads = np.nan_to_num(np.abs(torque) / result.torque_limits)
    # Whatever a margin or a chart points at can be seen exactly in the playback.
    times = np.clip([margin.time for margin in result.verdict.margins], 0, reference.time[-1])
    tight = np.rint(times / reference.time[1]).astype(int)
    frames = np.unique(np.r_[_key_steps(positions), tight, loads.argmax(0)])
    links = arm_links(task, result.assembly)
    carriers, capsules = zip(*_capsules(links), strict=True)

    model = exported_model(task, result.design)
    origins, rotations = link_frames(model, positions[frames])
    bodies = [model.body(link.name).id for link in carriers]
    local = np.array([(capsule.start, capsule.end) for capsule in capsules])
    ends = origins[:, bodies, None] + local @ rotations[:, bodies].mT
    traced = origins[:, model.body(TCP).id]
    shapes = [(link, mesh, model.body(link.name).id) for link in links for mesh in link.meshes]
    meshes = tuple(
        LinkMesh(
            link, triangles(mesh, ARM_TRIANGLES // len(shapes)), origins[:, i], rotations[:, i]
        )
        for link, mesh, i in shapes
    )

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
    arm = carriers, radii, ends, meshes
    return Animation(positions, loads, frames, *arm, traced, path, still_frame, scenery, camera)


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
