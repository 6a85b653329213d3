"""The SRDF that goes with the URDF: what MoveIt and other planners need beside it."""

from itertools import combinations, product
from xml.etree.ElementTree import Element

from jcodesign.geometry.distance import capsule_gap
from jcodesign.kit.assembly import assemble
from jcodesign.kit.design import Design
from jcodesign.model.links import MOUNT, TCP, add, are_exempt, arm_links, document, xml_text
from jcodesign.task.task import Task


def robot_srdf(task: Task, design: Design) -> str:
    """The planning groups, and the pairs of links that are exempt from collision.

    The group `arm` runs from the mount to the tool centre; `assist` has the assist branch's joints.
    """
    root = Element("robot", name=xml_text(task.name))
    links = arm_links(task, assemble(task.catalogue, task.tool, design))
    add(add(root, "group", name="arm"), "chain", base_link=MOUNT, tip_link=TCP)
    if assist := [link for link in links if link.joint and link.part.branch == "assist"]:
        group = add(root, "group", name="assist")
        for link in assist:
            add(group, "joint", name=link.joint_name)
    for first, second in combinations([link for link in links if link.capsules], 2):
        least = min(capsule_gap(*pair) for pair in product(first.capsules, second.capsules))
        if are_exempt(first, second, least, task.safety_margin):
            adjacent = first.part.index in (second.part.index, second.part.parent)
            reason = "Adjacent" if adjacent else "User"
            add(root, "disable_collisions", link1=first.name, link2=second.name, reason=reason)
    return '<?xml version="1.0" encoding="utf-8"?>\n' + document(root)
