"""Between a design in words and its arrays or its genome, on the host."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jcodesign.geometry.vector import floats
from jcodesign.kit.design import Design, Mount
from jcodesign.robot.encoding import Candidate, Encoding, Morphology, Stage
from jcodesign.robot.stock import Stock
from jcodesign.task.task import MountBounds


class Codec(NamedTuple):
    """Turns designs into candidates and genomes, and back."""

    encoding: Encoding
    mount: MountBounds
    origin: Float[np.ndarray, "3"]  # traced positions count from here, so that float32 holds them

    @property
    def stock(self) -> Stock:
        """What the designs are built from."""
        return self.encoding.stock

    @property
    def bounds(self) -> Float[np.ndarray, "2 6"]:
        """The mount's low and high bounds, as `decode` takes them."""
        return floats([self.mount.low, self.mount.high] - np.pad(self.origin, (0, 3)))

    def design(self, candidate: Candidate) -> Design:
        """The candidate in words. Its `start` is its first posture."""
        sequence, stage, port, _ = map(np.asarray, candidate.morphology)

        def names(*stages: Stage) -> tuple[str, ...]:
            return tuple(self.stock.modules[item].name for item in sequence[np.isin(stage, stages)])

        trunk, splitter = names(Stage.BASE, Stage.TRUNK), names(Stage.SPLITTER)
        mount = np.asarray(candidate.mount, float) + np.pad(self.origin, (0, 3))
        mount = mount.clip(self.mount.low, self.mount.high).tolist()
        rows = self.joint_rows(candidate.morphology)
        return Design(
            trunk=trunk if splitter else (),
            splitter=splitter[0] if splitter else None,
            main=(() if splitter else trunk) + names(Stage.MAIN),
            assist=names(Stage.ASSIST),
            main_port=int(port) + 1 if splitter else 1,
            mount=Mount(tuple(mount[:3]), tuple(mount[3:])),
            start=tuple(np.asarray(candidate.postures[0], float)[rows].tolist()),
        )

    def candidate(self, design: Design) -> Candidate:
        """The design as arrays, with its `start` at every station and no swerve."""
        stock = self.stock
        spare = list(range(stock.tool))
        placed = []
        for stage, names in (
            (Stage.TRUNK, design.trunk),
            (Stage.SPLITTER, [design.splitter] if design.splitter else []),
            (Stage.MAIN, design.main),
            (Stage.ASSIST, design.assist),
        ):
            for name in names:
                item = next(item for item in spare if stock.modules[item].name == name)
                spare.remove(item)
                placed.append((item, stage))
        placed += [(stock.tool, Stage.TOOL), *((item, Stage.UNUSED) for item in spare)]
        sequence, stages = np.array(sorted(placed, key=lambda entry: entry[1]), np.int32).T
        morphology = Morphology(sequence, stages, np.int32(design.main_port - 1), np.True_)
        start = stock.joints.seed_range.mean(-1)
        if design.start is not None:
            start[self.joint_rows(morphology)] = design.start
        mount = floats([*(design.mount.position - self.origin), *design.mount.rpy])
        postures, swerves, visits = (
            np.zeros(shape, np.float32) for shape in self.encoding.shapes[4:]
        )
        return Candidate(morphology, mount, postures + start, swerves, visits + 0.5)

    def genome(self, design: Design) -> Float[np.ndarray, " genes"]:
        """A genome that decodes to the design, with its keys spread evenly.

        The encoding has no place for an assist branch beside an empty main branch, nor for a mount
        out of bounds: the branch becomes the main one, and the mount is moved within them.
        """
        stock, candidate = self.stock, self.candidate(design)
        sequence, stages = candidate.morphology[:2]
        trunk, splitter, main, assist = (
            [*sequence[stages == stage]]
            for stage in (Stage.TRUNK, Stage.SPLITTER, Stage.MAIN, Stage.ASSIST)
        )
        tool, first, second = range(stock.plain, stock.plain + 3)
        order = [*trunk, *[first] * len(splitter), *main, *[second] * bool(assist), *assist, tool]
        order += [key for key in (second, *range(stock.plain), first) if key not in order]
        keys = np.empty(len(order))
        keys[order] = 1 - (np.arange(len(order)) + 0.5) / len(order)
        ports = [0.75, 0.25] if design.main_port == 1 else [0.25, 0.75]
        choices = [
            0.25 + 0.5 * (stock.plain + k in splitter) for k in range(*self.encoding.shapes[2])
        ]
        mount, start = (
            np.divide(values - low, high - low, out=np.full(len(low), 0.5), where=high > low)
            for values, (low, high) in (
                (candidate.mount, self.bounds),
                (candidate.postures[0], stock.joints.seed_range.T),
            )
        )
        postures = np.tile(start, len(candidate.postures))
        motion = np.full(candidate.swerves.size + candidate.visits.size, 0.5)
        return floats(np.concatenate([keys, ports, choices, mount, postures, motion]).clip(0, 1))

    def joint_rows(self, morphology: Morphology) -> list[int]:
        """For each of the design's joints, in order: its row among the joints in stock."""
        items = np.asarray(morphology.sequence)[np.asarray(morphology.stage) != Stage.UNUSED]
        return [
            int(row) for item in items for row in np.flatnonzero(self.stock.joints.item == item)
        ]
