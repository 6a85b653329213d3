"""The leaders of a search, which `view --history` shows."""

from dataclasses import replace

import numpy as np
import pytest
import shown

from jcodesign import api, build_objective
from jcodesign.objective import Objective


@pytest.mark.parametrize("branches", ["auto", "single"])
def test_a_leader_is_decoded_by_the_rules_of_its_search(tmp_path, monkeypatch, branches):
    result = shown.searched(tmp_path)
    two_branches = build_objective(result.task).encode(result.design)
    first, last = result.milestones
    result = replace(
        result,
        settings={"branches": branches},
        milestones=(first._replace(genome=tuple(np.asarray(two_branches).tolist())), last),
    )
    monkeypatch.setattr(Objective, "verify", Objective.decode)
    (_, design), (_, winner) = api.leaders(result)
    assert bool(design.assist) == (branches == "auto")
    assert winner is result
