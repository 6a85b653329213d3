"""Reading MJCF, through MuJoCo's own compiler."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import mujoco
import numpy as np
from jaxtyping import Float
from scipy.spatial.transform import Rotation

from jcodesign.errors import InputError
from jcodesign.geometry.pose import Pose
from jcodesign.geometry.shapes import Box, Capsule, Cylinder, Mesh, Sphere
from jcodesign.importers.arms.model import ModelJoint, ModelLink, RobotModel
from jcodesign.importers.shapes.meshes import around, moved
from jcodesign.kit.inertia import Inertial


def read_mjcf(path: Path, text: str) -> RobotModel:
    """Bodies and named sites become links. A body with several joints becomes one for each."""
    try:
        spec = mujoco.MjSpec.from_file(str(path)) if _is_plain(path) else _from_text(path, text)
        spec.compiler.fusestatic = False  # so that any body can be the base or the tip
        model = spec.compile()
    except (ValueError, mujoco.FatalError) as error:
        raise InputError(f"MuJoCo cannot load it: {' '.join(str(error).split())}") from None
    names = [model.body(body).name or f"body {body}" for body in range(model.nbody)]
    links = {link.name: link for body in range(model.nbody) for link in _links(model, body, names)}
    for site in map(model.site, range(model.nsite)):
        if site.name and site.name not in links:
            pose = _pose(site.pos, site.quat)
            links[site.name] = ModelLink(site.name, names[site.bodyid[0]], pose)
    loops = []
    for tie in range(model.neq):
        if model.eq_type[tie] in (mujoco.mjtEq.mjEQ_CONNECT.value, mujoco.mjtEq.mjEQ_WELD.value):
            ends = [model.eq_obj1id[tie], model.eq_obj2id[tie]]
            if model.eq_objtype[tie] == mujoco.mjtObj.mjOBJ_SITE.value:
                ends = list(model.site_bodyid[ends])
            # A weld to a mocap body is a way to steer the arm, and no part of it.
            if model.eq_active0[tie] and (model.body_mocapid[ends] < 0).all():
                loops.append((names[ends[0]], names[ends[1]]))
    return RobotModel(spec.modelname, links, tuple(loops), scene=True)


def _is_plain(path: Path) -> bool:
    """Whether MuJoCo can read the file itself: it goes by the suffix, and knows only UTF-8."""
    return path.suffix == ".xml" and b"\0" not in path.read_bytes()


def _from_text(path: Path, text: str) -> mujoco.MjSpec:
    included = {file.name: file.read_bytes() for file in path.parent.glob("*.xml") if file != path}
    spec = mujoco.MjSpec.from_string(text, include=included)
    spec.modelfiledir = f"{path.parent.absolute()}/"
    return spec


def _links(model: mujoco.MjModel, index: int, names: list[str]) -> Iterator[ModelLink]:
    body = model.body(index)
    parent, pose = names[body.parentid[0]] if index else None, _pose(body.pos, body.quat)
    joints = range(body.jntadr[0], body.jntadr[0] + body.jntnum[0])
    link = ModelLink(names[index], parent, pose)
    for number in joints:
        joint = _joint(model, number)
        if joint.type != "other":  # the file shows the body at the joint's `ref`, and not at zero
            pose = pose @ joint.motion(-float(model.qpos0[model.jnt_qposadr[number]]))
        name = names[index] if number == joints[-1] else f"{names[index]} ({joint.name})"
        link, parent, pose = ModelLink(name, parent, pose, joint), name, Pose()
        if number != joints[-1]:
            yield link
    collision, visual = list[Mesh](), list[Mesh]()
    for geom in range(body.geomadr[0], body.geomadr[0] + body.geomnum[0]):
        if mesh := _shape(model, geom):
            collides = model.geom_contype[geom] or model.geom_conaffinity[geom]
            (collision if collides else visual).append(mesh)
    inertial = Inertial(float(body.mass[0]), np.zeros(3), np.diag(body.inertia))
    yield replace(
        link,
        inertial=inertial.moved(_pose(body.ipos, body.iquat)) if inertial.mass else None,
        collision=tuple(collision),
        visual=tuple(visual),
    )


def _joint(model: mujoco.MjModel, index: int) -> ModelJoint:
    def name(index: int) -> str:
        return model.joint(index).name or f"joint {index + 1}"

    kind, dof = model.jnt_type[index], model.jnt_dofadr[index]
    if kind not in (mujoco.mjtJoint.mjJNT_HINGE.value, mujoco.mjtJoint.mjJNT_SLIDE.value):
        return ModelJoint(name(index), "other", np.zeros(3))
    slides = kind == mujoco.mjtJoint.mjJNT_SLIDE.value
    low, high = (
        model.jnt_range[index].tolist() if model.jnt_limited[index] else (-math.inf, math.inf)
    )
    tied = (model.eq_type == mujoco.mjtEq.mjEQ_JOINT.value) & (model.eq_obj1id == index)
    leaders = model.eq_obj2id[tied & (model.eq_active0 > 0) & (model.eq_obj2id >= 0)]
    return ModelJoint(
        name(index),
        "slide" if slides else "hinge",
        model.jnt_axis[index].copy(),
        model.jnt_pos[index].copy(),
        (low, high) if model.jnt_limited[index] or not slides else None,
        max_torque=_max_torque(model, index),
        armature=float(model.dof_armature[dof]),
        damping=float(model.dof_damping[dof]),
        friction=float(model.dof_frictionloss[dof]),
        mimics=name(int(leaders[0])) if len(leaders) else "",
    )


def _max_torque(model: mujoco.MjModel, joint: int) -> float:
    """What the joint's actuators give together, in their weaker direction."""
    total = 0.0
    on_joints = model.actuator_trntype == mujoco.mjtTrn.mjTRN_JOINT.value
    for actuator in np.flatnonzero(on_joints & (model.actuator_trnid[:, 0] == joint)):
        force = math.inf
        if model.actuator_forcelimited[actuator]:
            force = np.abs(model.actuator_forcerange[actuator]).min()
        is_motor = model.actuator_biastype[actuator] == mujoco.mjtBias.mjBIAS_NONE.value
        if is_motor and model.actuator_ctrllimited[actuator]:  # a servo's control is a position
            gain = abs(model.actuator_gainprm[actuator, 0])
            force = min(force, gain * np.abs(model.actuator_ctrlrange[actuator]).min())
        total += force * abs(model.actuator_gear[actuator, 0])
    own = np.abs(model.jnt_actfrcrange[joint]).min() if model.jnt_actfrclimited[joint] else 0
    return float(min(total or math.inf, own or math.inf))


def _shape(model: mujoco.MjModel, geom: int) -> Mesh | None:
    """In its body's frame. None for ground: a plane or a height field."""
    size, kinds = model.geom_size[geom], mujoco.mjtGeom
    match kinds(model.geom_type[geom]):
        case kinds.mjGEOM_BOX:
            mesh = around(Box(2 * size))
        case kinds.mjGEOM_SPHERE:
            mesh = around(Sphere(size[0]))
        case kinds.mjGEOM_ELLIPSOID:
            ball = around(Sphere(1.0))
            mesh = Mesh(ball.vertices * size, ball.faces)
        case kinds.mjGEOM_CYLINDER:
            mesh = around(Cylinder(size[0], 2 * size[1]))
        case kinds.mjGEOM_CAPSULE:
            end = np.array([0, 0, size[1]])
            mesh = around(Capsule(-end, end, size[0]))
        case kinds.mjGEOM_MESH | kinds.mjGEOM_SDF:
            data = model.mesh(model.geom_dataid[geom])
            vertices = model.mesh_vert[data.vertadr[0] :][: data.vertnum[0]]
            faces = model.mesh_face[data.faceadr[0] :][: data.facenum[0]]
            mesh = Mesh(vertices.astype(float), faces.astype(np.int64))
        case _:
            return None
    return moved(mesh, _pose(model.geom_pos[geom], model.geom_quat[geom]))


def _pose(position: Float[np.ndarray, " 3"], quaternion: Float[np.ndarray, " 4"]) -> Pose:
    return Pose(position.copy(), Rotation.from_quat(quaternion, scalar_first=True).as_matrix())
