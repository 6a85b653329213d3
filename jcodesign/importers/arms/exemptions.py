"""What an imported arm's links are allowed to touch: each other, and what the arm stands on."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jcodesign.importers.arms.bodies import SegmentBody
from jcodesign.importers.arms.chain import Chain
from jcodesign.importers.arms.limits import joint_range
from jcodesign.importers.arms.model import ModelJoint
from jcodesign.importers.arms.self_contact import LinkPair
from jcodesign.importers.notes import Notes

USUAL_MARGIN = 0.02  # m: capsules that stay further apart than this rule out nothing
MOST_JOINTS_BETWEEN = 4  # more are too many to sample, so such a pair is always checked
OFTEN, MOSTLY = 0.4, 0.7  # of all postures
BACK_OFF = 0.01  # of a joint's range or one turn, from a value at which links touch
NARROWINGS = 4  # tries at ranges that are clear


class Exemptions(NamedTuple):
    """Segments are numbered from the base, which is 0."""

    pairs: list[tuple[int, int]]  # that are not checked, besides neighbours
    base_shares_module: bool  # with segment 1
    crowded: set[int]  # whose capsules rule out many postures that the real parts allow


def settle_contacts(chain: Chain, bodies: list[SegmentBody], notes: Notes) -> Exemptions:
    """Find the exemptions. Crowded links in `bodies` get finer capsules, and a joint of `chain`
    may get a narrower range."""
    trial = Chain([replace(segment) for segment in chain.segments], chain.tip)
    for index in _find_exemptions(trial, bodies, Notes()).crowded:
        bodies[index] = bodies[index].finer()
    return _find_exemptions(chain, bodies, notes)


def _find_exemptions(chain: Chain, bodies: Sequence[SegmentBody], notes: Notes) -> Exemptions:
    """Exempt the links whose capsules come near, though their meshes cannot meet.

    Where that needs it, a joint of the chain is given a narrower range.
    """

    def pair(first: int, second: int) -> LinkPair:
        return LinkPair(
            bodies[first], bodies[second], chain.segments[first + 1 : second + 1], first == 0
        )

    clear, listed, crowded = set(), [], set()
    for apart in range(2, MOST_JOINTS_BETWEEN + 1):
        for first in range(len(bodies) - apart):
            links = pair(first, first + apart)
            ruled_out = float(np.mean(links.capsule_gaps(links.postures()) < USUAL_MARGIN))
            if apart > 2 and 0 < ruled_out < OFTEN:
                continue  # sampling is thin over more joints, and little would be gained
            if not ruled_out or _keep_clear(links, _names(chain, first, apart), ruled_out, notes):
                clear.add((first, first + apart))
                listed += [(first, first + apart)] if ruled_out else []
            elif ruled_out > MOSTLY:
                crowded |= {first, first + apart}

    # Only the first module may touch what the arm stands on, and a low first link's capsules reach
    # down to it. That link can join the base if it turns about the vertical, and if the second
    # link, which is then the base's neighbour, need not be checked against the base.
    segment, joint = chain.segments[1], chain.joints[0]
    upright = joint.type == "hinge" and abs(segment.pose.rotation[2] @ joint.axis) > 0.9999
    shares = bool(upright and (0, 2) in clear and _height(chain, bodies, 1) < 2 * USUAL_MARGIN)
    if shares:  # one name then stands for both, so both must be clear
        listed = [(a, b) for a, b in listed if a > 1 or (b > 2 and {(0, b), (1, b)} <= clear)]
    if shares and (depth := -_height(chain, bodies, 1)) > 0:
        crowded.add(1)  # finer capsules may stay above the floor
        notes.tell(
            f"The capsules of `{segment.name}` reach {math.ceil(1000 * depth)} mm below the base's "
            "frame, and may not enter a floor or a platform. Raise the mount by that much."
        )
    if (height := _height(chain, bodies, 1 + shares)) < USUAL_MARGIN:
        notes.tell(
            f"The capsules of `{chain.segments[1 + shares].name}` come down to "
            f"{1000 * height:.0f} mm above the base's frame. If the task's `safety_margin` is "
            "more, raise the mount off its floor or platform by the difference."
        )
    for first, second in listed:
        notes.tell(
            "`may_touch` lists the links whose capsules come near. Unless an assumption below "
            "names them, their shapes cannot meet within the joints' ranges.",
            _names(chain, first, second - first),
        )
    return Exemptions(listed, shares, crowded)


def _names(chain: Chain, first: int, apart: int) -> str:
    return f"{chain.segments[first].name} and {chain.segments[first + apart].name}"


def _height(chain: Chain, bodies: Sequence[SegmentBody], index: int) -> float:
    """Of a segment's lowest capsule over the base's frame. A third of its postures are higher."""
    links = LinkPair(bodies[0], bodies[index], chain.segments[1 : index + 1], True)
    position, rotation = links.placements(links.postures())
    heights = np.full(len(position), np.inf)
    for capsule in bodies[index].capsules:
        for end in (capsule.start, capsule.end):
            heights = np.minimum(heights, (position + rotation @ end)[:, 2] - capsule.radius)
    return float(np.sort(heights)[len(heights) * 2 // 3])


def _keep_clear(links: LinkPair, names: str, ruled_out: float, notes: Notes) -> bool:
    """Whether the two links need no check. `ruled_out` is the share of postures that one costs."""
    if links.always_touch():
        notes.cannot_check(
            "The source's shapes of some links touch in nearly every posture, so they are not "
            "checked against each other.",
            names,
        )
        return True
    touching = links.touching_postures(first_only=ruled_out < OFTEN)
    if not len(touching):
        return True
    if ruled_out < OFTEN:
        return False
    if len(links.between) == 2 and _narrow(links, touching, 1 - ruled_out, names, notes):
        return True
    notes.tell(
        f"Some links can meet, so they are kept apart. At a safety margin of {USUAL_MARGIN:g} m "
        "their capsules rule out a large share of the postures:",
        f"{names}: {ruled_out:.0%}",
    )
    return False


def _narrow(
    links: LinkPair,
    touching: Float[np.ndarray, "postures joints"],
    least_share: float,
    names: str,
    notes: Notes,
) -> bool:
    """Cut one joint's range to where the links cannot meet, if more than `least_share` remains.

    Across a short link the real parts pass a few millimetres apart in most postures, closer than
    capsules and a safety margin can allow, and meet only in a few.
    """
    options = [
        (*_longest_clear(joint, values), index)
        for index, (joint, values) in enumerate(zip(links.joints, touching.T, strict=True))
    ]
    # Against the base, the second joint gives up the postures that point into the floor anyway.
    index = 1 if links.from_base and options[1][0] > 0.5 else max(options)[-1]
    segment, joint, values = links.between[index], links.joints[index], touching[:, index]
    for _ in range(NARROWINGS):
        share, (low, high) = _longest_clear(joint, values)
        if share < max(least_share, OFTEN):
            break
        segment.joint = replace(joint, range=(low, high))
        if not len(more := links.touching_postures()):
            was = "[{:.3f}, {:.3f}]".format(*joint_range(joint))
            notes.narrow(
                "A joint's `range` ends before two links meet, since their capsules are too close "
                "in other postures to keep them apart.",
                f"{joint.name}: [{low:.3f}, {high:.3f}] of {was}, for {names}",
            )
            return True
        values = np.append(values, more[:, index])
    segment.joint = joint
    return False


def _longest_clear(
    joint: ModelJoint, touching: Float[np.ndarray, " values"]
) -> tuple[float, tuple[float, float]]:
    """The longest stretch without those values, nearest to zero, and its share of the postures."""
    low, high = joint_range(joint)
    whole = high - low
    if joint.type == "hinge":
        touching = np.add.outer(touching, 2 * math.pi * np.arange(-4, 5)).ravel()
        low, high, whole = max(low, -6 * math.pi), min(high, 6 * math.pi), min(whole, 2 * math.pi)
    room = BACK_OFF * whole
    stops = [low - room, *np.sort(touching[(low <= touching) & (touching <= high)]), high + room]
    stretches = [(float(a + room), float(b - room)) for a, b in pairwise(stops)]
    low, high = max(stretches, key=lambda ends: (round(ends[1] - ends[0], 6), -abs(sum(ends))))
    return (high - low) / whole, (low, high)
