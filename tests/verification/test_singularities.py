"""A planar arm of two links is singular when it is stretched out, and only then."""

import numpy as np
import pytest
from motions import followed

import jcodesign
from jcodesign.output.summary import summary

LINK = """
[[module]]
name = "link"
count = 2
outputs = [{ position = [0.5, 0.0, 0.0] }]
joint = { axis = [0, 0, 1] }
body = [{ moving = 1, mass = 1.0 }]

[[tool]]
name = "pin"
tcp = { position = [0.0, 0.0, 0.0] }
body = [{ mass = 0.1 }]
"""
TASK = """
format = 1
name = "reach"
modules = "kit.toml"
tool = "pin"
tracking = {{ priority = ["x", "y"], free = ["z", "rx", "ry", "rz"] }}
waypoint = [
  {{ time = 0.0, position = [0.7, 0.0, 0.0] }},
  {{ time = 6.0, position = [{reach}, 0.0, 0.0], move = "line" }},
]
"""


@pytest.mark.parametrize(("reach", "named"), [(0.9, False), (0.9999, True)])
def test_a_line_that_stretches_the_elbow_is_named(reach, named, tmp_path):
    (tmp_path / "kit.toml").write_text('format = 1\nname = "planar"\n' + LINK)
    (tmp_path / "task.toml").write_text(TASK.format(reach=reach))
    bend = np.arccos(0.7)
    design = jcodesign.Design(main=("link", "link"), start=(-bend, 2 * bend))
    result = followed(jcodesign.load_task(tmp_path / "task.toml"), design)
    assert result.feasible, result.verdict.margins[0]
    assert bool(result.verdict.singularities) == named
    assert ("near a singular posture: joints 1 and 2" in summary(result, tmp_path)) == named
