import numpy as np
import pytest
import trimesh

from jcodesign.errors import InputError, InputWarning
from jcodesign.io import mesh_file
from jcodesign.io.mesh_file import load_mesh

BALL = trimesh.creation.icosphere(1, 100.0)
FILES = {
    "binary.stl": BALL.export(file_type="stl"),
    "text.stl": BALL.export(file_type="stl_ascii").encode(),
    "part.obj": BALL.export(file_type="obj", include_normals=True).encode(),
    "binary.ply": BALL.export(file_type="ply"),
    "text.ply": BALL.export(file_type="ply", encoding="ascii"),
}


def load(folder, name, data, units="m"):
    (folder / name).write_bytes(data)
    return load_mesh(folder / name, units)


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize(("units", "scale"), [("mm", 0.001), ("in", 0.0254)])
def test_formats_and_units(tmp_path, name, units, scale):
    mesh = load(tmp_path, name.upper(), FILES[name], units)
    assert mesh.vertices[mesh.faces] == pytest.approx(BALL.triangles * scale, abs=1e-6)


@pytest.mark.parametrize("name", ["text.stl", "part.obj", "text.ply"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_text_as_windows_saves_it(tmp_path, name, encoding):
    text = FILES[name].decode().replace("solid", "solid Tür").replace("# ", "# Tür ")
    mesh = load(tmp_path, name, text.replace("\n", "\r\n").encode(encoding))
    assert mesh.vertices[mesh.faces] == pytest.approx(BALL.triangles, abs=1e-4)


def test_a_binary_stl_may_begin_with_the_word_solid(tmp_path):
    assert len(load(tmp_path, "a.stl", b"solid" + FILES["binary.stl"][5:]).faces) == 80


def test_obj_with_quads_groups_and_relative_indices(tmp_path):
    square = (
        "o {0}\nusemtl m{0}\nv 0 0 {0}\nv 1 0 {0}\nv 1 1 {0}\nv 0 1 {0}\nf -4/1 -3/1 -2/1 -1/1\n"
    )
    mesh = load(
        tmp_path, "a.obj", ("mtllib a.mtl\n" + square.format(0) + square.format(2)).encode()
    )
    assert sorted(mesh.vertices[mesh.faces][:, :, 2].mean(1)) == [0, 0, 2, 2]
    assert trimesh.Trimesh(mesh.vertices, mesh.faces).area == pytest.approx(2)


@pytest.mark.parametrize("name", FILES)
def test_empty_and_cut_off_files_are_named_as_such(tmp_path, name):
    with pytest.raises(InputError, match=f"{name}.*empty"):
        load(tmp_path, name, b"")
    # An OBJ declares no length, so one that is cut among its faces can only be told mid-line.
    end = FILES[name].rindex(b"\nf ") + 8 if name == "part.obj" else -20
    for size in (40, len(FILES[name]) // 3, end):
        with pytest.raises(InputError, match=f"{name}.*cut off"):
            load(tmp_path, name, FILES[name][:size])


def area(mesh):
    return trimesh.Trimesh(mesh.vertices, mesh.faces, process=False).area


def ply(vertices, faces, encoding):
    head = f"ply\nformat {encoding} 1.0\nelement vertex {len(vertices)}\n"
    head += "".join(f"property float {axis}\n" for axis in "xyz")
    head += f"element face {len(faces)}\nproperty list uchar int vertex_indices\n"
    head += "property uchar red\nend_header\n"
    if encoding == "ascii":
        rows = [*vertices, *([len(face), *face, 255] for face in faces)]
        return (head + "\n".join(" ".join(map(str, row)) for row in rows)).encode()
    order = ">" if "big" in encoding else "<"
    body = (bytes([len(f)]) + np.array(f, f"{order}i4").tobytes() + b"\n" for f in faces)
    return head.encode() + np.array(vertices, f"{order}f4").tobytes() + b"".join(body)


@pytest.mark.parametrize(
    "kind", ["obj", "stl", "ascii", "binary_little_endian", "binary_big_endian"]
)
@pytest.mark.parametrize("first", range(0, 8, 3))
def test_concave_and_mixed_faces_keep_their_outlines(tmp_path, kind, first):
    gate = [(-6, 0), (-6, 12), (6, 12), (6, 0), (4, 0), (4, 10), (-4, 10), (-4, 0)]
    vertices = [(1, y, z) for y, z in gate] + [(5, 0, 0), (5, 4, 0), (5, 1, 1), (5, 0, 4)]
    faces = [[8, 9, 11], np.roll(range(8), first).tolist(), [9, 10, 11, 8], [8, 9, 11]]
    if kind == "obj":
        rows = [("v", *v) for v in vertices] + [("f", *np.add(face, 1)) for face in faces]
        data = "\n".join(" ".join(map(str, row)) for row in rows).encode()
    elif kind == "stl":
        loops = (" ".join("vertex {} {} {}".format(*vertices[i]) for i in face) for face in faces)
        facets = "".join(f"facet outer loop {loop} endloop endfacet " for loop in loops)
        data = f"solid {facets} endsolid".encode()
    else:
        data = ply(vertices, faces, kind)
    mesh = load(tmp_path, f"a.{kind if len(kind) == 3 else 'ply'}", data)
    assert len(mesh.faces) == 10 and area(mesh) == pytest.approx(8 + (144 - 80) + 4 + 8)


TEXT, BINARY = FILES["text.stl"], FILES["binary.stl"]
ODD_STL = {
    "decimal commas": TEXT.replace(b".", b","),
    "a keyword in the name": TEXT.replace(b"solid", b"solid vertex_1 outer loop facet"),
    "capitals": TEXT.upper(),
    "normals that are not numbers": TEXT.replace(b"normal ", b"normal -1.#IND "),
    "two solids": TEXT.replace(b"endfacet", b"endfacet\nendsolid a\nsolid b", 1),
    "a remark at the end": TEXT + b"\n; exported on Friday\n\0\0\x1a",
    "padding": BINARY + bytes(500),
    "a binary file's remark": BINARY + b"endsolid, and a remark that is longer than a triangle is",
    "a header of text": b"solid facet normal".ljust(80) + BINARY[80:] + b"\r\n",
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("oddity", ODD_STL)
def test_odd_stl_files(tmp_path, oddity):
    mesh = load(tmp_path, "a.stl", ODD_STL[oddity])
    assert mesh.vertices[mesh.faces] == pytest.approx(BALL.triangles, abs=1e-4)


@pytest.mark.parametrize("count", [0, 79, 240, 2**32 - 1])
def test_a_wrong_count_or_ending_is_read_with_a_warning(tmp_path, count):
    miscounted = BINARY[:80] + count.to_bytes(4, "little") + BINARY[84:]
    for data in (miscounted, TEXT[: TEXT.rindex(b"endsolid")]):
        with pytest.warns(InputWarning, match="declares .* holds 80|may be cut off"):
            assert len(load(tmp_path, "a.stl", data).faces) == 80
    with pytest.raises(InputError, match="cut off"):
        load(tmp_path, "a.stl", BINARY[:-50])


def test_other_refusals(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="NaN"):
        load(tmp_path, "a.obj", b"v 0 0 0\nv 1 0 nan\nv 0 1 0\nf 1 2 3\n")
    with pytest.raises(InputError, match=r"\.stl, \.obj or \.ply"):
        load(tmp_path, "a.step", b"ISO-10303-21;")
    with pytest.raises(InputError, match="no such file"):
        load_mesh(tmp_path / "absent.stl")
    monkeypatch.setattr(mesh_file, "MAX_TRIANGLES", 79)
    for name, data in FILES.items():
        with pytest.raises(InputError, match="80 triangles are over the limit"):
            load(tmp_path, name, data)


@pytest.mark.parametrize("name", FILES)
def test_damage_gives_a_mesh_or_one_message(tmp_path, name, capfd):
    rng, refused = np.random.default_rng(0), 0
    for _ in range(60):
        data = bytearray(FILES[name])
        at = rng.integers(rng.choice([200, len(data)]))
        data[at : at + rng.integers(4)] = rng.choice([b"", b"9", b"-", b"\n", b"\xff\xff", b"x"])
        try:
            mesh = load(tmp_path, name, bytes(data))
            assert np.isfinite(mesh.vertices[mesh.faces]).all()
        except InputError as error:
            refused += 1
            assert name in str(error)
    assert refused and capfd.readouterr() == ("", "")
