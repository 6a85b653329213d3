import planted
import pytest


@pytest.mark.parametrize("plant", planted.PLANTS, ids=lambda plant: plant.__name__)
def test_a_fault_is_caught_under_its_name_and_its_sound_twin_is_accepted(plant):
    outcomes = {kind: planted.trial(plant, kind, seed=0) for kind in planted.TASKS}
    assert set(outcomes.values()) - {None} == {""}, outcomes
