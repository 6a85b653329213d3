from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pytest
from motions import WORKSHOP_ARM, workshop_task

import jcodesign
from jcodesign.kit.catalogue import Connector, Output
from jcodesign.kit.rules import check_design
from jcodesign.screening.genomes import to_designs
from jcodesign.screening.problem import set_up


@pytest.fixture(scope="module")
def concert():
    return set_up(jcodesign.load_task("pick-and-place"))


def names(setup, *numbers):
    """The paper numbers the items from 1; 15 is the tool, 16 and 17 the markers."""
    return tuple(setup.codec.modules[number - 1].name for number in numbers)


def decode(setup, keys, ports):
    rest = np.full(setup.codec.encoding.size - len(keys) - 2, 0.5)
    return to_designs(setup, np.concatenate([keys, ports, rest])[None])[0]


def keys_for(order):
    keys = np.empty(len(order))
    keys[np.array(order) - 1] = np.linspace(0.95, 0.05, len(order))
    return keys


def test_the_papers_two_branch_example(concert):
    keys = [0.8, 0.7, 0.75, 0.98, 0.95, 0.71, 0.44, 0.88, 0.1, 0.11, 0.84, 0.44, 0.22, 0.21]
    design = decode(concert, [*keys, 0.4, 0.9, 0.65], [0.9, 0.65])
    assert design.trunk == names(concert, 4, 5)
    assert design.main == names(concert, 8, 11, 1, 3, 6, 2)
    assert design.assist == names(concert, 7, 12)
    assert (design.splitter, design.main_port) == ("splitter", 1)


def test_the_papers_two_spellings_of_one_single_arm(concert):
    arm = [7, 1, 8, 13, 2, 3, 9, 4]
    first = decode(concert, keys_for([6, 12, 16, *arm, 15, 10, 17, 5, 14, 11]), [0.2, 0.8])
    second = decode(concert, keys_for([6, 12, 16, 17, *arm, 15, 10, 5, 14, 11]), [0.8, 0.2])
    assert first == second
    assert (first.trunk, first.main) == (names(concert, 6, 12), names(concert, *arm))
    assert (first.assist, first.main_port) == ((), 2)


def test_no_marker_before_the_tool_means_no_splitter(concert):
    design = decode(concert, keys_for([3, 6, 15, 16, 17, 1, 2, 4, 5, *range(7, 15)]), [0.2, 0.8])
    assert (design.splitter, design.modules) == (None, names(concert, 3, 6))


def test_keys_are_reflected_into_the_unit_interval(concert):
    genomes = np.random.default_rng(1).integers(1, 4096, (20, concert.codec.encoding.size)) / 4096
    designs = to_designs(concert, genomes)
    assert to_designs(concert, -genomes) == to_designs(concert, 2 - genomes) == designs


@pytest.mark.parametrize("kit", ["concert", "workshop"])
def test_encoding_a_design_gives_it_back(kit, concert, tmp_path):
    setup = concert if kit == "concert" else set_up(workshop_task(tmp_path))
    designs = to_designs(setup, np.random.default_rng(2).random((200, setup.codec.encoding.size)))
    designs += [WORKSHOP_ARM] * (kit == "workshop")
    assert any(design.assist for design in designs) and any(not d.splitter for d in designs)
    again = to_designs(
        setup, np.array([setup.codec.genome(setup.codec.candidate(design)) for design in designs])
    )
    for design, back in zip(designs, again, strict=True):
        assert replace(back, mount=design.mount, start=design.start) == design
        assert back.start == pytest.approx(design.start, abs=1e-5)
        assert back.mount.position == pytest.approx(design.mount.position, abs=1e-5)


def test_the_joint_limit_and_single_arms_are_kept_by_decoding():
    task = jcodesign.load_task("palletising")
    setup = set_up(task, branches="single")
    designs = to_designs(setup, np.random.default_rng(3).random((300, setup.codec.encoding.size)))
    assert max(len(design.start) for design in designs) == 5
    assert not any(design.assist for design in designs)
    assert any(design.splitter for design in designs)


def test_only_assemblies_that_mate_are_proposed(concert):
    """The 160 Nm joints get a large flange; links step down from it, and never up."""

    def sized(module, into, out):
        outputs = tuple(Output(o.pose, Connector(out, "male")) for o in module.outputs)
        return replace(module, input=Connector(into, "female"), outputs=outputs)

    task, modules = concert.task, {}
    for name, module in task.catalogue.modules.items():
        large = "large" if "160" in name else "small"
        modules[name] = sized(module, "large" if name == "link-300" else large, large)
    modules["straight-160"] = replace(modules["straight-160"], base=True)
    modules["link-400"] = replace(sized(modules["link-400"], "floor", "small"), base=True)
    kit, tool = replace(task.catalogue, modules=modules), sized(task.tool, "small", "")
    setup = set_up(replace(task, catalogue=kit, tool=tool))
    genomes = np.float32(np.random.default_rng(4).random((400, setup.codec.encoding.size)))
    candidates = jax.jit(jax.vmap(partial(setup.codec.encoding.decode, setup.codec.ranges)))(
        genomes
    )
    designs = to_designs(setup, genomes)
    moving = [d for d in designs if any(modules[name].joints for name in d.trunk + d.main)]
    assert len(moving) > 100 and any("link-300" in design.modules for design in moving)
    for design in moving:
        check_design(kit, tool, design, "decoded")
    # A large base with no step down takes no tool: that leaves no arm, and is ranked last.
    buildable = candidates.design.morphology.buildable.tolist()
    assert buildable == [bool(design.modules) for design in designs] and not all(buildable)


def test_genomes_of_the_wrong_shape_are_refused(concert):
    with pytest.raises(jcodesign.InputError, match=r"\(population, 35\), not \(4, 3\)"):
        jcodesign.build_objective(concert.task)(np.zeros((4, 3)))
