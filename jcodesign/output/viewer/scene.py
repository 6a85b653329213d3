"""A result as a MuJoCo scene that can be posed at any step, for the viewer and the video."""

from itertools import pairwise

import mujoco
import numpy as np

from jcodesign.model import palette
from jcodesign.model.links import MOUNT, TCP
from jcodesign.model.mjcf import scene_xml
from jcodesign.output import wording
from jcodesign.output.drawing.animation import build_animation
from jcodesign.output.drawing.camera import ASPECT
from jcodesign.output.drawing.scenery import obstacle_colour
from jcodesign.result import Result
from jcodesign.task.task import Task
from jcodesign.verification.simulate import simulate

FIELD_OF_VIEW = 30.0  # degrees from top to bottom
PATH_WIDTH = 0.003  # of the camera's distance


class ViewerScene:
    """A result's scene.xml, coloured as the report is, with its motion."""

    def __init__(self, result: Result, physics: bool = False) -> None:
        """With `physics`, the motion is what the arm does under feedback, in place of the plan."""
        task, design = result.task, result.design
        positions, torque, error = result.positions, result.loads.torque, result.verdict.error
        self.verdict = "feasible" if result.feasible else "INFEASIBLE"
        if physics:
            run = simulate(task, design, result.trajectory)
            positions, torque, error = run.positions, run.torque, run.error
            self.verdict += ", physics passed" if run.passed else ", physics FAILED"
        self.time = result.reference.time
        self.animation = build_animation(result, positions, torque)
        self.model = mujoco.MjModel.from_xml_string(scene_xml(task, design))
        self._dress(task)
        self.data = mujoco.MjData(self.model)
        self._tube_used = np.abs(error / result.reference.tube).max(1)
        self._held = np.isfinite(result.reference.tube).any(1)  # false inside a joint move
        self._geoms = {
            link: self.model.geom_bodyid == self.model.body(link.name).id
            for link in (*self.animation.links, *(mesh.link for mesh in self.animation.meshes))
        }
        view = self.animation.camera
        half_height = max(view.half_height, view.half_width / ASPECT)
        # The camera was fitted with no perspective, under which near things need more room.
        self._distance = half_height / np.tan(np.radians(FIELD_OF_VIEW / 2)) + half_height

    def _dress(self, task: Task) -> None:
        """The report's colours, and no shadows: with no graphics card they are slow and grainy."""
        model = self.model
        model.vis.global_.fovy = FIELD_OF_VIEW
        model.vis.quality.shadowsize = 0
        model.vis.quality.numstacks, model.vis.quality.numquads = 8, 1
        model.vis.headlight.ambient = 0.45
        fixed = np.flatnonzero(model.geom_bodyid == 0)
        for geom, obstacle in zip(fixed, task.obstacles, strict=True):
            floor = obstacle in self.animation.scenery.floors
            colour = palette.BACKGROUND if floor else obstacle_colour(task, obstacle)
            model.geom_rgba[geom, :3] = np.divide(colour, 255)
        model.geom_rgba[model.geom_bodyid == model.body(MOUNT).id, :3] = np.divide(
            palette.PLATFORM, 255
        )

    def aim(self, camera: mujoco.MjvCamera) -> None:
        """Point a camera as the report's is pointed."""
        view = self.animation.camera
        camera.lookat, camera.distance = view.centre, self._distance
        camera.azimuth = np.degrees(view.azimuth) + 180
        camera.elevation = -np.degrees(view.elevation)

    def pose(self, step: int) -> None:
        """Put the arm at a step, and colour its joints by their loads."""
        self.data.qpos, self.data.time = self.animation.positions[step], self.time[step]
        mujoco.mj_fwdPosition(self.model, self.data)
        for link, geoms in self._geoms.items():
            self.model.geom_rgba[geoms, :3] = self.animation.colour(link, step) / 255

    def add_paths(self, scene: mujoco.MjvScene, step: int) -> None:
        """The whole reference, and the traced path up to the step that is posed."""
        traced = [*self.animation.traced[self.animation.frames < step], self.data.site(TCP).xpos]
        width = PATH_WIDTH * self._distance
        for points, colour, radius in (
            (self.animation.reference, palette.REFERENCE, width / 4),
            (traced, palette.TRACED, width / 2),
        ):
            rgba = palette.rgba(colour)
            for start, end in pairwise(points):
                geom = scene.geoms[scene.ngeom]
                scene.ngeom += 1
                rod = mujoco.mjtGeom.mjGEOM_CYLINDER
                mujoco.mjv_initGeom(geom, rod, np.zeros(3), np.zeros(3), np.zeros(9), rgba)
                mujoco.mjv_connector(geom, rod, radius, start, end)
                geom.type = mujoco.mjtGeom.mjGEOM_BOX  # as good at this width, and far cheaper
                geom.category, geom.emission = mujoco.mjtCatBit.mjCAT_DECOR, 0.4

    def status(self, step: int) -> dict[str, str]:
        """The lines of the caption at a step."""
        joint = int(self.animation.loads[step].argmax())
        return {
            "verdict": self.verdict,
            "time": f"{self.time[step]:.2f} of {self.time[-1]:.2f} s",
            "error": wording.tube_use(self._tube_used[step]) if self._held[step] else "not tracked",
            "top load": f"{self.animation.loads[step, joint]:.0%} at joint {joint + 1}",
        }
