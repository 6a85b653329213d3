import copy
import json
import math

import mujoco
import numpy as np
import pytest
import task_files
import trimesh
from foreign_files import damaged, matrix, run_import
from scipy.spatial.transform import Rotation

from jcodesign.errors import InputError
from jcodesign.geometry.distance import segment_segment_distance
from jcodesign.kit.catalogue_file import load_catalogue
from jcodesign.kit.design import Design
from jcodesign.model.mjcf import robot_xml

FLIP = np.diag([1.0, -1, -1, 1])


def connector(name, gender, pose, kind="ring", size=(0.08,)):
    return {"ID": name, "gender": gender, "pose": pose, "type": kind, "size": size}


def small_set():
    """A base, a joint, a double joint that is written from its far end, a slide and a tool."""
    rng = np.random.default_rng(0)

    def pose():
        return matrix(rng.uniform(-0.15, 0.15, 3), rng.uniform(-3, 3, 3))

    def body(name, *connectors, shape=None):
        return {
            "ID": name,
            "mass": rng.uniform(1, 2),
            "inertia": [[0.02, 0.001, 0], [0.001, 0.03, 0.002], [0, 0.002, 0.04]],
            "r_com": rng.uniform(-0.1, 0.1, 3).tolist(),
            "connectors": [connector(f"{name}-{g}", g, pose(), kind) for g, kind in connectors],
            "collision": [{"type": shape[0], "parameters": shape[1], "pose": pose()}]
            if shape
            else [],
        }

    def joint(parent, child, kind="revolute"):
        limits = {"positionLower": -1.0, "positionUpper": 2.0, "peakTorque": 30.0}
        limits |= {"velocity": 1.5, "acceleration": math.inf}
        keys = {"poseParent": pose(), "poseChild": pose(), "limits": limits, "gearRatio": 100}
        keys |= {"motorInertia": 2e-5, "frictionCoulomb": 3.0, "frictionViscous": 4.0}
        return {"ID": child, "parent": parent, "child": child, "type": kind} | keys

    inlet, outlet = ("f", "ring"), ("m", "ring")
    box, rod = ("Box", {"x": 0.1, "y": 0.2, "z": 0.05}), ("cylinder", {"r": 0.03, "z": 0.2})
    modules = {
        "foot": ([body("a", ("f", "base"), outlet, shape=box)], []),
        "turn": ([body("b", outlet), body("a", inlet, shape=rod)], [joint("a", "b")]),
        "wrist": (
            [body("a", outlet), body("b", shape=("sphere", {"r": 0.05})), body("c", inlet)],
            [joint("a", "b"), joint("b", "c")],
        ),
        "slide": ([body("a", inlet), body("b", outlet)], [joint("a", "b", "prismatic")]),
        "tip": ([body("a", ("m", "eef"), inlet)], []),
    }
    return {
        "modules": [
            {"header": {"ID": name, "name": f'"{name}"\n[x]'}, "bodies": bodies, "joints": joints}
            for name, (bodies, joints) in modules.items()
        ]
    }


def as_iit(module):
    module = json.loads(json.dumps(module).replace("poseP", "pose_p").replace("poseC", "pose_c"))
    module["header"]["family"] = "trial"
    for joint in module["joints"]:
        joint |= {"passive": "false", "limits": {"peak_torque": 30.0, "acceleration": None}}
    return module


def source_chain(modules, angles, iit=False):
    """The tool's pose, and each body with its frame, straight from the source's own matrices."""
    flange, angles, placed = np.eye(4), list(angles), []
    for module in modules:
        ports = [(body, c) for body in module["bodies"] for c in body["connectors"]]
        body, inlet = next(port for port in ports if port[1]["gender"] == "f")
        frame = flange @ (np.eye(4) if iit else FLIP) @ np.linalg.inv(inlet["pose"])
        placed.append((body, frame))
        joints = list(module["joints"])
        while joints:
            joint = next(j for j in joints if body["ID"] in (j["parent"], j["child"]))
            joints.remove(joint)
            q = angles.pop(0)
            move = matrix([0, 0, q]) if joint["type"] == "prismatic" else matrix(rpy=[0, 0, q])
            keys = ("pose_parent", "pose_child") if iit else ("poseParent", "poseChild")
            before, after = (np.array(joint[key]) for key in keys)
            onward = joint["parent"] == body["ID"]
            step = before @ move @ after
            frame = frame @ (step if onward else np.linalg.inv(step))
            name = joint["child" if onward else "parent"]
            body = next(b for b in module["bodies"] if b["ID"] == name)
            placed.append((body, frame @ np.linalg.inv(after) if iit else frame))
        flange = frame @ next(c["pose"] for c in body["connectors"] if c is not inlet)
    return flange, placed


def shape_points(shape):
    given, rng = shape["parameters"], np.random.default_rng(0)
    match shape["type"].lower():
        case "box":
            return trimesh.creation.box([given[key] for key in "xyz"]).subdivide().vertices
        case "sphere":
            return Rotation.random(200, rng).apply([given["r"], 0, 0])
        case "cylinder":
            radius, height = given.get("r") or given["radius"], given.get("z") or given["length"]
            return trimesh.creation.cylinder(radius, height, sections=37).subdivide().vertices
    raise AssertionError(shape)


def assert_same_arm(kit, names, modules, iit=False):
    """In MuJoCo: the tool's pose, the moments of mass, and capsules round all shapes."""
    waypoints = [task_files.waypoint(t, (0.1, 0, 0.1)) for t in (0, 1)]
    task = task_files.load(kit.parent, modules=kit.name, tool=names[-1], waypoint=waypoints)
    model = mujoco.MjModel.from_xml_string(robot_xml(task, Design(trunk=tuple(names[:-1]))))
    data = mujoco.MjData(model)
    for angles in np.random.default_rng(1).uniform(-1, 1, (3, model.nq)):
        data.qpos = angles
        mujoco.mj_kinematics(model, data)
        tcp, placed = source_chain(modules, angles, iit)
        assert data.site("tcp").xpos == pytest.approx(tcp[:3, 3], abs=2e-6)
        assert data.site("tcp").xmat == pytest.approx(tcp[:3, :3].ravel(), abs=2e-6)

        axes = data.ximat.reshape(-1, 3, 3)
        ours = zip(model.body_mass, data.xipos, axes, map(np.diag, model.body_inertia), strict=True)
        theirs = [(b["mass"], T[:3] @ [*b["r_com"], 1], T[:3, :3], b["inertia"]) for b, T in placed]
        assert moments(ours) == pytest.approx(moments(theirs), abs=1e-4)

        half = data.geom_xmat[:, 2::3] * model.geom_size[:, 1:2]
        ends = (data.geom_xpos - half, data.geom_xpos + half)
        for body, frame in placed:
            for shape in body.get("collision", []):
                world = frame @ shape["pose"]
                points = (shape_points(shape) @ world[:3, :3].T + world[:3, 3])[:, None]
                outside = segment_segment_distance(points, points, *ends) - model.geom_size[:, 0]
                assert (outside.min(1) < 1e-6).all()


def moments(bodies):
    """The mass, and its first and second moments about the origin."""
    return sum(
        np.r_[
            m, m * c, (axes @ inertia @ axes.T + m * (c @ c * np.eye(3) - np.outer(c, c))).ravel()
        ]
        for m, c, axes, inertia in bodies
    )


def test_a_timor_set(tmp_path, capsys):
    source = small_set()
    kit = run_import(tmp_path, source)
    names = ["foot", "turn", "slide", "wrist", "turn", "tip"]
    by_id = {module["header"]["ID"]: module for module in source["modules"]}
    assert_same_arm(kit, names, [by_id[name] for name in names])
    foot, turn = (load_catalogue(kit).modules[name] for name in ("foot", "turn"))
    joint = turn.joints[0]
    assert foot.base and not turn.base and foot.outputs[0].connector.mates(turn.input)
    assert not turn.input.mates(turn.input)
    assert (joint.range, joint.max_torque, joint.max_velocity) == ((-1, 2), 30, 1.5)
    assert (joint.armature, joint.friction, joint.damping) == (0.2, 3, 4)
    for told in (capsys.readouterr().out, kit.read_text("utf-8")):
        assert "No `max_acceleration`" in told


def test_iit_files(tmp_path):
    _, turn, _, slide, tip = map(as_iit, small_set()["modules"])
    kit = run_import(tmp_path, turn, slide, tip)
    assert_same_arm(kit, ["0", "1", "0", "2"], [turn, slide, turn, tip], iit=True)


def test_connectors_of_two_sizes_do_not_mate(tmp_path):
    source = small_set()
    source["modules"][3]["bodies"][0]["connectors"][0]["size"] = [0.1]
    modules = load_catalogue(run_import(tmp_path, source)).modules
    assert not modules["turn"].outputs[0].connector.mates(modules["slide"].input)


def test_a_bent_mesh_gets_two_slim_capsules(tmp_path):
    bars = [trimesh.creation.box(bounds=[[0, 0, 0], far]) for far in ([400, 40, 40], [40, 40, 400])]
    (tmp_path / "meshes").mkdir()
    (mesh := trimesh.util.concatenate(bars)).export(tmp_path / "meshes" / "bend.stl")
    shape = {
        "type": "mesh",
        "parameters": {"file": "package://kit/Meshes\\bend.stl", "scale": 1e-3},
    }
    ports = [connector("in", "f", FLIP.tolist()), connector("out", "m", matrix([0, 0, 0.4]))]
    module = {"header": {"ID": 7}, "bodies": [{"ID": 1, "connectors": ports, "collision": shape}]}
    capsules = load_catalogue(run_import(tmp_path, module)).modules["7"].bodies[0].capsules
    points = trimesh.sample.sample_surface(mesh, 5000, seed=0)[0] / 1000
    outside = [
        segment_segment_distance(points, points, c.start, c.end) - c.radius for c in capsules
    ]
    assert len(capsules) == 2 and np.min(outside, axis=0).max() < 0
    assert max(capsule.radius for capsule in capsules) < 0.045


def test_nothing_is_dropped_in_silence(tmp_path, capsys):
    source = small_set()
    _, turn, wrist, slide, _ = source["modules"]
    wrist["joints"][0]["passive"] = True
    turn["joints"][0]["limits"]["jerk"] = 5.0
    turn["bodies"][0]["inertia"] = np.diag([0.01, 0.01, 0.05]).tolist()
    slide["bodies"][0]["collision"] = [{"type": "mesh", "parameters": {"file": "absent.stl"}}]
    source["modules"].pop()
    kit = load_catalogue(run_import(tmp_path, source))
    told = " ".join(capsys.readouterr().out.split())
    for words in (
        "passive",
        "`jerk`. (turn)",
        "repaired. (turn)",
        "check them. (slide)",
        "no tool",
    ):
        assert words in told
    assert "wrist" not in kit.modules and list(kit.tools) == ["flange"]


def test_refusals_lose_nothing(tmp_path):
    source = {"modules": small_set()["modules"][3:]}
    kit = run_import(tmp_path, source)
    kit.write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        run_import(tmp_path, source)
    with pytest.raises(InputError, match="has no key `modules`"):
        run_import(tmp_path, {"name": "something else"}, force=True)
    source["modules"][0]["joints"][0]["poseChild"][0][0] = 5
    with pytest.raises(InputError, match=r"modules\.1\.joints\.1\.poseChild: must be a rigid"):
        run_import(tmp_path, source, force=True)
    assert kit.read_text() == "mine"


@pytest.mark.filterwarnings("ignore::jcodesign.errors.InputWarning")
def test_damage_gives_a_catalogue_or_one_message(tmp_path):
    source, rng, refused = {"modules": small_set()["modules"][3:]}, np.random.default_rng(0), 0
    source["modules"][1]["bodies"][0]["collision"] = small_set()["modules"][0]["bodies"][0][
        "collision"
    ]
    for _ in range(80):
        try:
            run_import(tmp_path, damaged(copy.deepcopy(source), rng), force=True)
        except InputError:
            refused += 1
    assert 0 < refused < 80


def test_a_vrml_mesh_is_held(tmp_path):
    points = "0 0 0, 100 0 0, 0 100 0, 0 0 300"
    (tmp_path / "part.wrl").write_text(
        "#VRML V2.0 utf8\nShape { geometry IndexedFaceSet { coord DEF co Coordinate { point "
        f"[{points}] }} coordIndex [0, 1, 2, -1, 0, 1, 3, -1, 1, 2, 3, -1] }} }}"
    )
    shape = {"type": "mesh", "parameters": {"file": "part.wrl", "scale": 1e-3}}
    ports = [connector("in", "f", FLIP.tolist()), connector("out", "m", matrix([0, 0, 0.3]))]
    module = {"header": {"ID": 7}, "bodies": [{"ID": 1, "connectors": ports, "collision": shape}]}
    capsules = load_catalogue(run_import(tmp_path, module)).modules["7"].bodies[0].capsules
    corners = np.array([[0, 0, 0], [0.1, 0, 0], [0, 0.1, 0], [0, 0, 0.3]])
    gaps = [segment_segment_distance(corners, corners, c.start, c.end) - c.radius for c in capsules]
    assert -0.01 < np.min(gaps, axis=0).max() < 0


def one_body_capsules(folder, shape):
    ports = [connector("in", "f", FLIP.tolist()), connector("out", "m", matrix([0, 0, 0.3]))]
    module = {"header": {"ID": 7}, "bodies": [{"ID": 1, "connectors": ports, "collision": shape}]}
    return load_catalogue(run_import(folder, module)).modules["7"].bodies[0].capsules


def test_a_tube_gets_one_slim_capsule(tmp_path):
    shape = {"type": "cylinder", "parameters": {"r": 0.05, "z": 0.3}}
    (capsule,) = one_body_capsules(tmp_path, shape)
    assert 0.05 < capsule.radius < 0.062  # the least overhang alone would give 0.071
    assert max(abs(capsule.start[2]), abs(capsule.end[2])) + capsule.radius < 0.15 + 0.035


@pytest.mark.parametrize("scale", [[0, 0, 0], [0, 0, 1], [0, 1, 1]])
def test_a_mesh_without_volume_is_held(tmp_path, scale):
    box = trimesh.creation.box([0.1, 0.2, 0.3])
    box.export(tmp_path / "box.stl")
    shape = {"type": "mesh", "parameters": {"file": "box.stl", "scale": scale}}
    capsules = one_body_capsules(tmp_path, shape)
    points = box.subdivide().subdivide().vertices * scale
    gaps = [segment_segment_distance(points, points, c.start, c.end) - c.radius for c in capsules]
    assert np.min(gaps, axis=0).max() < 0
