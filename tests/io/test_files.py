"""Files as people save them read the same as clean ones, or are refused with the cause."""

import unicodedata

import numpy as np
import pytest

from jcodesign.errors import InputError, InputWarning
from jcodesign.io.documents import read_json, read_toml
from jcodesign.io.table import read_table, table_text
from jcodesign.io.text import read_text, resolve

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


def saved(folder, text, encoding="utf-8"):
    (folder / "file").write_bytes(text.encode(encoding))
    return folder / "file"


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_newlines(tmp_path, encoding, newline):
    toml = f'name = "Tür"{newline}size = 0.5{newline}'
    assert read_toml(saved(tmp_path, toml, encoding)) == {"name": "Tür", "size": 0.5}
    assert read_json(saved(tmp_path, f'{{{newline}"a": "Tür"}}', encoding)) == {"a": "Tür"}


def test_a_code_page_is_read_with_a_warning(tmp_path):
    with pytest.warns(InputWarning, match="Windows-1252"):
        assert read_text(saved(tmp_path, "Tür 5 €", "cp1252")) == "Tür 5 €"
    (tmp_path / "mixed").write_bytes("Tür ".encode() + "é".encode("cp1252"))
    with pytest.warns(InputWarning):
        assert read_text(tmp_path / "mixed") == "Tür é"


@pytest.mark.parametrize(
    "written", [r'"parts\table.stl"', r'"parts\\table.stl"', r"'Parts\TABLE.stl'"]
)
def test_windows_paths(tmp_path, written):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/table.stl").write_text("found")
    path = resolve(tmp_path, read_toml(saved(tmp_path, f"file = {written}"))["file"])
    assert path.read_text() == "found"


def test_accents_match_however_they_are_spelt(tmp_path):
    (tmp_path / unicodedata.normalize("NFD", "pièce 1.stl")).write_text("found")
    assert resolve(tmp_path, "pièce 1.stl").read_text() == "found"


@pytest.mark.parametrize(
    ("reader", "text", "message"),
    [
        (read_toml, "", "is empty"),
        (read_toml, "a = 1\nmass = 1,5", "line 2.*decimal point"),
        (read_toml, "name = “arm”", "straight quotes"),
        (read_toml, "mass = 2 kg", "without units"),
        (read_toml, "a = " + "[" * 5000, "not valid TOML"),
        (read_toml, "a" + ".a" * 2000 + " = 1", "line 1: a key has over 64 dotted parts"),
        (read_json, '{"a":' * 99 + "1" + "}" * 99, "nested over 64 deep"),
        (read_toml, "[[part]]\n" * 1001 + "not TOML", "part: has 1001 items"),
        (read_table, "", "is empty"),
        (read_toml, "PK\3\4\0\0\0\0\0\0", "not a text file"),
        (read_json, "[1]", "one JSON object"),
        (read_json, '{"a": 1, "a": 2}', "'a' has two values"),
        (read_json, '{"a": 1,', "line 1"),
        (read_table, "x,y\n", "rows of numbers"),
        (read_table, "1,2\n3,4\n", "column names"),
        (read_table, "x,y\n1,2\n3,nan\n", "line 3, column y: 'nan'"),
        (read_table, "x,y\n1,2\n3\n", "line 3, column y: an empty cell"),
        (read_table, "x,y\nn/a,n/a\n3,4\n5,6\n", "line 2, column x"),
        (read_table, "x,y\n1,2\n#REF!,4\n", "line 3, column x"),
        (read_table, "x,y\n1,5,2,5\n", "more cells"),
        (read_table, "x,X,y\n1,2,3\n", "two columns are named 'x'"),
        (read_table, "x;y\n1,5;1.250\n", "one decimal mark"),
        (read_table, 'x,y\n"1,250",3\n', "decimals or thousands"),
    ],
)
def test_refusals_name_the_cause(tmp_path, reader, text, message):
    with pytest.raises(InputError, match=message):
        reader(saved(tmp_path, text))


def test_missing_files_folders_and_large_files(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_toml(tmp_path / "absent.toml")
    with pytest.raises(InputError, match="is a folder"):
        read_toml(tmp_path)
    with (tmp_path / "large").open("wb") as file:
        file.truncate(17 * 2**20)
    with pytest.raises(InputError, match="the limit is 16 MB"):
        read_toml(tmp_path / "large")


@pytest.mark.parametrize(
    "text",
    [
        "x,y\n1.5,-2\n3,0.004\n",
        "X;Y\r\n1,5;-2\r\n3;4,0E-03\r\n",
        "sep=;\nx;y;;\n1,5;-2;;\n;;;\n3;,004;;",
        'Path 7, exported on 2 May\n\n"X", "Y"\n"1.5", "\u22122"\n\n+3, .004\n',
        "Path,,\nspeed,12,\nx,y,note\n1.5,-2,start\n3,0.004,\n",
        "x\ty\n1,5\t-2\n3\t0,004\n",
        "# x y\n 1.5   -2\n# second pass\n 3   0.004\n",
        "x,y\n# approach\n1.5,-2\n3,0.004\n",
        "x,y\n1.5,-2\nx,y\n3,0.004\n",
        "```csv\nx,y\n1.5,-2\n3,0.004\n```",
        ",x,y\n0,1.5,-2\n1,3,0.004\n",
    ],
)
def test_tables_as_programs_export_them(tmp_path, text):
    table = read_table(saved(tmp_path, text))
    assert {k: v.tolist() for k, v in table.items()} == {"x": [1.5, 3], "y": [-2, 0.004]}


def test_a_written_table_reads_back_exactly(tmp_path):
    rng = np.random.default_rng(0)
    table = {name: rng.normal(size=50) * 10.0 ** rng.integers(-20, 20, 50) for name in "abc"}
    read = read_table(saved(tmp_path, table_text(table)), ["a", "c", "absent"])
    np.testing.assert_equal(read, {"a": table["a"], "c": table["c"]})
