"""What the runs of a search have ended with, on the host.

A family is all that descends from one random start. The pool keeps the best of several families, so
that no early leader decides the outcome, and the best at each point of the trade-off.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float

from jcodesign.search.members import NO_FAMILY, Member

FAMILIES = 16  # whose best members are kept


@dataclass
class Pool:
    """The feasible members that are worth keeping, the best first."""

    members: list[Member] = field(default_factory=list)

    def add(self, offered: Iterable[Member]) -> None:
        """Take in the feasible ones, and drop each member that is no longer the best of a kind."""
        feasible = [member for member in offered if member.violation == 0]
        self.members = sorted([*self.members, *feasible], key=lambda member: -member.merit)
        kept = {id(each) for each in (*self.family_leaders(), *self.unbeaten(), *self.by_joints())}
        self.members = [member for member in self.members if id(member) in kept]

    def family_leaders(self) -> list[Member]:
        """List the best member of each of the best families, the best first."""
        leaders: dict[int, Member] = {}
        for member in self.members:
            if member.family != NO_FAMILY:
                leaders.setdefault(member.family, member)
        return list(leaders.values())[:FAMILIES]

    def by_joints(self) -> list[Member]:
        """List the best member for each joint count."""
        best: dict[float, Member] = {}
        for member in self.members:
            best.setdefault(float(member.traits[0]), member)
        return list(best.values())

    def unbeaten(self) -> list[Member]:
        """List the members that no better one matches in every trait that is traded."""
        found: list[Member] = []
        for member in self.members:
            caps = traded_caps(member.traits)
            if not any(better.is_within(caps) for better in found):
                found.append(member)
        return found

    def best_within(self, caps: Float[np.ndarray, "3"]) -> Member | None:
        """Return the best member that has no trait above those caps."""
        return next((member for member in self.members if member.is_within(caps)), None)


def traded_caps(traits: Float[np.ndarray, "3"]) -> Float[np.ndarray, "3"]:
    """Return caps at those traits. The joint count is traded only if there is one objective."""
    further = traits[1:] > 0
    return np.where([not further.any(), *further], traits, np.inf)
