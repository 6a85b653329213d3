"""The padded model and its fused kernels against the unpadded model in C MuJoCo, and MJX."""

from dataclasses import replace

import jax
import mujoco
import numpy as np
import pytest
from motions import workshop_task
from robots import on_each, random_designs
from scipy.spatial.transform import Rotation

import jcodesign
from jcodesign.evaluation.problem import set_up
from jcodesign.geometry import rotation, vector
from jcodesign.robot.arm import ToolLoad, inverse_dynamics, kinematics, tool_bias
from jcodesign.robot.padded import mjx
from jcodesign.runtime import lanes
from jcodesign.verification.replay import exported_model, set_payload

FORCE, TORQUE, PAYLOAD = np.float32([5, -20, 9]), np.float32([1, 2, -3]), np.float32(1.5)


def in_mujoco(task, design, state, payload, force, torque):
    model = exported_model(task, design)
    set_payload(model, payload)
    data, tcp, count = mujoco.MjData(model), model.site("tcp").id, model.nv
    data.qpos, data.qvel, ddq = state[:, :count]
    mujoco.mj_forward(model, data)
    jacobian, rate, needed = np.zeros((6, count)), np.zeros((6, count)), np.zeros(count)
    mujoco.mj_jacSite(model, data, jacobian[:3], jacobian[3:], tcp)
    point = data.site_xpos[tcp].copy()
    mujoco.mj_jacDot(model, data, rate[:3], rate[3:], point, model.site_bodyid[tcp])
    data.qacc = ddq
    mujoco.mj_rne(model, data, 1, needed)
    pose = np.column_stack([data.site_xmat[tcp].reshape(3, 3), point - task.reference.position[0]])
    return pose, jacobian, rate @ data.qvel, needed - jacobian.T @ np.append(force, torque)


def random_states(setup, count):
    return np.random.default_rng(5).uniform(-1, 1, (count, 3, setup.shape.stock.slots))


@pytest.mark.parametrize("kit", ["concert", "workshop"])
def test_the_kernels_agree_with_c_mujoco(kit, tmp_path):
    task = jcodesign.load_task("pick-and-place") if kit == "concert" else workshop_task(tmp_path)
    setup = set_up(task)
    designs, states = random_designs(setup, 24), random_states(setup, 24)
    assert sum(bool(design.assist) for design in designs) >= 2

    def kernels(robot, arm, state):
        posture, wrench = kinematics(arm, state[0]), ToolLoad(FORCE, TORQUE, PAYLOAD)
        torque, _ = inverse_dynamics(arm, posture, *state[1:], np.float32(task.gravity), wrench)
        return posture.tool, posture.jacobian, tool_bias(arm, posture, state[1]), torque

    tools, jacobians, biases, torques = on_each(setup, designs, kernels, states)
    for k, design in enumerate(designs):
        pose, jacobian, bias, torque = in_mujoco(task, design, states[k], PAYLOAD, FORCE, TORQUE)
        count = len(torque)
        np.testing.assert_allclose(tools[k], pose, atol=1e-5)
        np.testing.assert_allclose(jacobians[k][:, :count], jacobian, atol=1e-5)
        np.testing.assert_allclose(biases[k], bias, atol=1e-4)
        np.testing.assert_allclose(torques[k][:count], torque, atol=3e-3)
        assert not torques[k][count:].any() and not jacobians[k][:, count:].any()


def test_mjx_on_the_padded_model_agrees_with_c_mujoco():
    task = jcodesign.load_task("pick-and-place", {"limits.joints": 4})
    setup, objective = set_up(task), jcodesign.build_objective(task)
    designs, states = random_designs(setup, 12, seed=1), random_states(setup, 12)
    assert any(design.assist and design.trunk for design in designs)
    models = objective.models(np.array([objective.encode(design) for design in designs]))
    empty = mjx.make_data(jax.tree.map(lambda rows: rows[0], models))

    def dynamics(model, state):
        data = empty.replace(qpos=state[0], qvel=state[1], qacc=state[2])
        data = mjx.com_vel(model, mjx.com_pos(model, mjx.kinematics(model, data)))
        jacobian = mjx.jac(model, data, data.site_xpos[0], model.site_bodyid[0])
        return data.site_xpos[0], data.site_xmat[0], jacobian, mjx.rne(model, data, True).qfrc_bias

    masks = np.zeros((len(designs), 2, 4, 2), bool)  # chain, slot, then slide or hinge
    for mask, design in zip(masks, designs, strict=True):
        trunk, main = (
            sum(len(task.catalogue.modules[name].joints) for name in names)
            for names in (design.trunk, design.trunk + design.main)
        )
        mask[0, :main, 1] = mask[1, :trunk, 1] = mask[1, main : len(design.start), 1] = True
    padded = np.float32(masks[:, None] * states[:, :, None, :, None]).reshape(len(designs), 3, -1)
    run = jax.jit(jax.vmap(dynamics), compiler_options=objective.compiler_options)
    points, turns, (linear, angular), torques = jax.device_get(run(models, padded))
    for k, design in enumerate(designs):
        pose, jacobian, _, torque = in_mujoco(task, design, states[k], 0, [0] * 3, [0] * 3)
        ours = np.vstack([linear[k].T, angular[k].T])[:, masks[k].ravel()]
        main = masks[k, 0].sum()
        np.testing.assert_allclose(np.column_stack([turns[k], points[k]]), pose, atol=1e-5)
        np.testing.assert_allclose(ours[:, :main], jacobian[:, :main], atol=1e-5)
        summed = (torques[k].reshape(2, 4, 2) * masks[k]).sum((0, 2))
        np.testing.assert_allclose(summed[: len(torque)], torque, atol=3e-3)


def test_a_task_1_km_away_gives_the_same_arrays():
    near = jcodesign.load_task("palletising")
    away = np.array([1000.0, -1000.0, 0.0])
    far = replace(
        near,
        reference=replace(near.reference, position=near.reference.position + away),
        mount=replace(
            near.mount,
            **{k: getattr(near.mount, k) + np.pad(away, (0, 3)) for k in ("low", "high")},
        ),
        obstacles=tuple(
            replace(o, pose=replace(o.pose, position=o.pose.position + away))
            for o in near.obstacles
        ),
    )
    for a, b in zip(*(jax.tree.leaves(set_up(task)[3:]) for task in (near, far)), strict=True):
        np.testing.assert_allclose(a, b, atol=1e-7, rtol=0)


def test_small_algebra_agrees_with_numpy_and_scipy():
    random = np.random.default_rng(6)
    turns = Rotation.concatenate(
        [Rotation.random(200, random), Rotation.from_rotvec(3.14159 * np.eye(3))]
    )
    matrices, angles = np.float32(turns.as_matrix()), np.float32(random.uniform(-50, 50, 999))
    np.testing.assert_allclose(
        rotation.to_matrix(rotation.to_quaternion(matrices)), matrices, atol=1e-6
    )
    np.testing.assert_allclose(
        jax.vmap(rotation.rotation_vector)(matrices), turns.as_rotvec(), atol=1e-5
    )
    np.testing.assert_allclose(
        rotation.sin_cos(angles), [np.sin(angles), np.cos(angles)], atol=1e-6
    )
    rows = np.float32(random.normal(size=(50, 6, 9)))
    square = rows @ rows.mT
    inverse, determinant = vector.invert(square, 1e-6)
    np.testing.assert_allclose(inverse, np.linalg.inv(square), atol=1e-3)
    np.testing.assert_allclose(determinant, np.linalg.det(square), rtol=1e-4)
    values, axes = map(np.asarray, rotation.principal_axes(square[:, :3, :3]))
    np.testing.assert_allclose(axes * values[:, None] @ axes.mT, square[:, :3, :3], atol=5e-5)


def test_lanes_give_what_vmap_gives():
    table = np.arange(12.0).reshape(4, 3)

    def function(pair):
        matrix, count = pair
        picked = jax.numpy.asarray(table)[count % 4] + matrix[np.array([2, 0])].T.sum(1)
        _, sums = jax.lax.scan(lambda total, row: (total + row * picked,) * 2, picked, matrix)
        halved = jax.lax.while_loop(
            lambda s: s[0] > 0, lambda s: (s[0] - 1, s[1] / 2), (count, sums)
        )
        slope = jax.grad(lambda m: jax.numpy.sum(jax.numpy.sort(m.ravel())[:2] ** 2))(matrix)
        some, none = (jax.lax.cond(count > n, lambda: -matrix, lambda: sums) for n in (2, 9))
        rows = [jax.lax.dynamic_slice_in_dim(matrix, at, 2) for at in (np.int32(1), count % 2)]
        return halved[1].reshape(-1), slope, table.sum(), some, none, rows

    batch = (np.float32(np.random.default_rng(7).normal(size=(5, 3, 3))), np.arange(5))
    ours, theirs = (jax.jit(vmap(function))(batch) for vmap in (lanes.vmap, jax.vmap))
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-6), ours, theirs)
