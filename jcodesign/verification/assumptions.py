"""What the verdict's model leaves out because the kit or the task does not describe it."""

from collections.abc import Iterator

import numpy as np

from jcodesign.io.phrases import joint_list, listed
from jcodesign.kit.assembly import Assembly
from jcodesign.model.links import arm_links
from jcodesign.task.moves import Reference
from jcodesign.task.task import Task
from jcodesign.verification.verdict import Omission


def model_omissions(task: Task, assembly: Assembly, reference: Reference) -> Iterator[Omission]:
    """Name the bodies that have no shape, the joints that are rigid, and the kit's assumptions."""
    yield from _shapeless_modules(task, assembly)
    if reference.payload.any() and task.payload_capsule is None:
        yield Omission(
            "The payload was not checked for collision: the task gives no payload_capsule. It is "
            f"a point of up to {reference.payload.max():g} kg at the tool centre."
        )
    if task.cycle.closed and reference.payload[-1] != reference.payload[0]:
        yield Omission(
            f"The cycle starts with a payload of {reference.payload[0]:g} kg and ends with "
            f"{reference.payload[-1]:g} kg. A cycle that starts with that was not checked."
        )
    yield from _rigid_joints(assembly)
    yield from map(Omission, task.catalogue.assumptions)


def _shapeless_modules(task: Task, assembly: Assembly) -> Iterator[Omission]:
    links = [link for link in arm_links(task, assembly) if link.kind != "payload"]
    whole, partly = [], []
    for part in assembly.parts:
        own = [link for link in links if link.part is part]
        if any(link.capsules for link in own):
            if any(link.mass and not link.capsules for link in own):
                partly.append(part)
        else:
            whole.append(part)
    if whole:
        # A module with no mass and no length, such as a bare flange, has nothing to collide with.
        solid = any(
            part.module.mass or part.module.outputs[0].pose.position.any() for part in whole
        )
        yield Omission(
            "These have no capsules, so they were not checked for collision: "
            f"{listed([part.label for part in whole])}.",
            headline="collisions of modules with no capsules" if solid else "",
        )
    if partly:
        yield Omission(
            "Each of these has a body with no capsules, which was not checked for collision: "
            f"{listed([part.label for part in partly])}."
        )


def _rigid_joints(assembly: Assembly) -> Iterator[Omission]:
    joints = assembly.joints
    rigid = [
        index
        for index, joint in enumerate(joints)
        if np.isinf(joint.stiffness) or np.isinf(joint.bending_stiffness)
    ]
    if rigid:
        which = "" if len(rigid) == len(joints) else f" for {joint_list(rigid)}"
        yield Omission(
            f"Joints were taken as rigid: the kit lacks stiffness or bending_stiffness{which}. "
            "The real tool sags by an amount that was not measured."
        )
