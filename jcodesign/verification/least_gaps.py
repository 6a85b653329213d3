"""The least gaps of a motion, by branch and bound over all pairs at once.

Most instants are never measured. A gap cannot shrink by more than its two sides travel, so the gaps
at both ends of a stretch bound it from below. A stretch is divided down to single steps while it
might hold the least gap, and further while it might hold a gap that breaks the limit.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jcodesign.verification.pairs import Distances, ModulePairs, ObstaclePairs
from jcodesign.verification.sweep import Indices, Instants

RESOLUTION = 1e-4  # m to which the limit is proven between two steps
PIECES = 4  # into which a stretch is divided
FIRST_STRETCHES = 128  # at most
MOST_OPEN = 100_000  # stretches within steps; a motion that needs more jumps, and is not proven


class Gap(NamedTuple):
    """The least gap of a group of pairs."""

    where: str
    width: float  # m; negative for an overlap
    instant: float  # in steps
    pair: int = 0  # which of the pairs it is


def least_gaps(pairs: ModulePairs | ObstaclePairs, limit: float, count: int) -> list[Gap]:
    """The `count` groups that come closest, the closest first. No gap should be under `limit`."""
    if not pairs.names:
        return []
    least, last = _Least(pairs, count), pairs.sweep.last
    span = 1.0
    while span * FIRST_STRETCHES < last:
        span *= PIECES
    open_pairs, starts = _first_stretches(least, int(span))
    shares = np.array([0.0, 1.0])
    distances = least.measure(open_pairs, starts, span, shares)
    while True:
        closest = (distances.sum(1) - pairs.travel(open_pairs, starts, span)) / 2
        ceiling, radii = least.ceiling(open_pairs), pairs.radii[open_pairs]
        if span > 1:  # once an axis touches, the verdict is settled: seek no deeper overlap
            kept = np.maximum(closest, 0) - radii < ceiling
        else:
            kept = (closest - radii < limit - RESOLUTION) & (ceiling >= limit)
            if kept.sum() > MOST_OPEN:
                least.note(open_pairs[kept], starts[kept], closest[kept])
                break
        if not kept.any():
            break
        open_pairs, starts, distances = open_pairs[kept], starts[kept], distances[kept]
        shares = np.arange(PIECES) / PIECES
        inner = least.measure(open_pairs, starts, span, shares[1:])
        points = np.column_stack([distances[:, 0], inner, distances[:, 1]])
        distances = np.stack([points[:, :-1], points[:, 1:]], -1).reshape(-1, 2)
        open_pairs, starts = open_pairs.repeat(PIECES), (starts[:, None] + span * shares).ravel()
        inside, span = starts < last, span / PIECES
        open_pairs, starts, distances = open_pairs[inside], starts[inside], distances[inside]
    return least.gaps()


class _Least:
    """The least gap that has been measured in each group."""

    def __init__(self, pairs: ModulePairs | ObstaclePairs, count: int) -> None:
        size = pairs.groups.max() + 1
        self.pairs, self.count = pairs, min(count, size)
        self.width, self.instant = np.full(size, np.inf), np.zeros(size)
        self.pair = np.zeros(size, int)

    def ceiling(self, rows: Indices) -> Distances:
        """For these pairs, the gap above which they are of no interest."""
        return np.minimum(self.width, np.sort(self.width)[self.count - 1])[self.pairs.groups[rows]]

    def measure(
        self, rows: Indices, starts: Instants, span: float, shares: Float[np.ndarray, " shares"]
    ) -> Float[np.ndarray, "rows shares"]:
        """The distances at those shares of each stretch."""
        pairs = self.pairs
        enough = np.maximum(self.ceiling(rows) + pairs.radii[rows], 0)
        enough += pairs.travel(rows, starts, span) / max(len(shares) + 1, 2)
        instants = np.minimum(starts[:, None] + span * shares, pairs.sweep.last).ravel()
        rows = rows.repeat(len(shares))
        distances = pairs.distance(rows, instants, enough.repeat(len(shares)))
        self.note(rows, instants, distances)
        return distances.reshape(-1, len(shares))

    def note(self, rows: Indices, instants: Instants, distances: Distances) -> None:
        """Keep each group's least of these distances."""
        groups, widths = self.pairs.groups[rows], distances - self.pairs.radii[rows]
        better = np.flatnonzero(widths < self.ceiling(rows))
        better = better[np.argsort(widths[better], kind="stable")]
        improved, first = np.unique(groups[better], return_index=True)
        best = better[first]
        self.width[improved], self.instant[improved] = widths[best], instants[best]
        self.pair[improved] = rows[best]

    def gaps(self) -> list[Gap]:
        """The closest groups, the closest first."""
        gaps = []
        for group in np.argsort(self.width, kind="stable")[: self.count]:
            pair, width = int(self.pair[group]), float(self.width[group])
            if width < np.inf:
                gaps.append(Gap(self.pairs.names[pair], width, float(self.instant[group]), pair))
        return gaps


def _first_stretches(least: _Least, span: int) -> tuple[Indices, Instants]:
    """The pairs and stretches that boxes around the capsules' paths cannot rule out."""
    pairs, sweep = least.pairs, least.pairs.sweep
    starts = np.arange(0, sweep.last, span)
    # Between steps, a point is within half a hop of where it is at one of them.
    bulge = np.maximum.reduceat(sweep.hops, starts)[..., None] / 2
    closing = sweep.ends[np.minimum(starts + span, sweep.last)]
    low = np.minimum(np.minimum.reduceat(sweep.ends, starts), closing).min(2) - bulge
    high = np.maximum(np.maximum.reduceat(sweep.ends, starts), closing).max(2) + bulge
    widths, rows = pairs.apart(low, high) - pairs.radii, np.arange(len(pairs.names))
    # Each pair's likeliest stretch first, so that it rules out the others.
    least.measure(rows, starts[widths.argmin(0)].astype(float), float(span), np.zeros(1))
    open_pairs, stretches = np.nonzero((widths < least.ceiling(rows)).T)
    return open_pairs, starts[stretches].astype(float)
