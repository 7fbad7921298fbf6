"""Pseudo-arclength continuation of periodic orbits, and the places where a multiplier crosses the unit circle.

The equilibria's continuation needs a whole Jacobian, which is out of reach here. So this one steps along secants.
"""

import contextlib
import dataclasses
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxebt._types import Floats
from jaxebt.analysis.periodic.krylov import Complexes
from jaxebt.analysis.periodic.shooting import COORDINATE, STEPS, Image, Shooting
from jaxebt.analysis.periodic.stepper import Failed
from jaxebt.analysis.steady_state.newton import Lost

FIRST_AMPLITUDE = 0.01  # of a limit cycle, relative to the state
_TOLERANCE = 1e-5
_LONGEST, _SHORTEST, _MOST_STEPS, _MOST_MISS = 0.25, 1e-3, 400, 0.35
_VANISHING = 0.01  # of the most on the branch
_SLOWEST = 20.0  # of the first period


class Node(NamedTuple):
    """A point of a branch."""

    image: Image
    multipliers: Complexes
    kind: str = ""  # of bifurcation
    located: bool = True  # else it is only the node beside the bifurcation

    @property
    def position(self) -> Floats:
        return self.image.position

    @property
    def unstable(self) -> int:
        return int((np.abs(self.multipliers) >= 1).sum())


def amplitude(image: Image) -> float:
    """Of a limit cycle, from its speed, as if it were a circle."""
    speed = np.linalg.norm(image.velocity / image.scale[:STEPS])
    return float(speed * image.position[STEPS] / (2 * np.pi))


@dataclasses.dataclass
class Follower:
    shooting: Shooting
    per_axis: float  # the longest step along the axis
    end: str = ""  # why the last walk stopped: "range", "extinction", "hopf", "slow", "closed" or "lost"
    vanishing: float = np.nan  # the coordinate of an extinction

    def node(self, image: Image) -> Node:
        image, count = self.shooting.with_rare_settled(image), 1
        while True:
            values = self.shooting.multipliers(image, count)[0]
            if len(values) < count or abs(values[-1]) < 1:
                return Node(image, values)
            count = len(values) + 1

    def _metric(self, image: Image) -> Floats:
        """A limit cycle's steps are measured by its own size, so that they cannot land on the equilibrium within it."""
        factor = min(3 * amplitude(image), 1.0) if self.shooting.free_period else 1.0
        return image.scale * np.append(np.full(len(image.x), factor), [1.0, 1.0])

    def chord(self, first: Image, second: Image) -> Floats:
        active = self.shooting.active(first) & self.shooting.active(second)
        return np.where(np.append(active, [True, True]), second.position - first.position, 0.0)

    def _moved(self, image: Image, change: Floats) -> Floats:
        x = self.shooting.stepper.layout.moved(image.position[:STEPS], change[:STEPS])
        return np.append(x, image.position[STEPS:] + change[STEPS:])

    def _step(self, image: Image, change: Floats, metric: Floats) -> tuple[Image, float]:
        """The next orbit, and how far it lies from its guess in lengths of the step."""
        here, across = image.position[COORDINATE], change * (image.scale / metric) ** 2
        guess, new = self._moved(image, change), None
        if 0 <= guess[COORDINATE] <= 1:
            new = self.shooting.corrected(guess, across, tolerance=_TOLERANCE)
            change = self.chord(image, new)
        if not 0 <= here + change[COORDINATE] <= 1:
            bound = float(change[COORDINATE] > 0)
            guess = self._moved(image, change * (bound - here) / change[COORDINATE])
            guess[COORDINATE] = bound
            new = self.shooting.corrected(guess, tolerance=_TOLERANCE)
        assert new is not None
        miss = self.chord(image._replace(position=guess), new)
        return new, float(np.linalg.norm(miss / metric) / np.linalg.norm(change / metric))

    def walk(self, start: Node, tangent: Floats) -> list[Node]:
        """The nodes after `start`, with the bifurcations in their places."""
        nodes, length, layout = [start], _LONGEST / 4, self.shooting.stepper.layout
        peak, self.end = layout.levels(start.position), "lost"
        while len(nodes) < _MOST_STEPS and length > _SHORTEST:
            image, metric = nodes[-1].image, self._metric(nodes[-1].image)
            if image.position[COORDINATE] == (tangent[COORDINATE] > 0):
                self.end = "range"
                break
            tangent = tangent / np.linalg.norm(tangent / metric)
            length = min(length, _LONGEST, self.per_axis / (abs(tangent[COORDINATE]) + 1e-300))
            try:
                new, miss = self._step(image, length * tangent, metric)
                # A kink in the model bends the branch however short the step, so the shortest steps pass.
                if miss > (_MOST_MISS if length > 10 * _SHORTEST else 3.0):
                    raise Lost
                nodes.append(self.node(new))
            except Lost:
                length /= 2
                continue
            tangent, length = self.chord(image, new), length * (1.6 if miss < _MOST_MISS / 2 else 1.0)
            peak = np.maximum(peak, layout.levels(new.position))
            if end := self._end(start.image, image, new, peak):
                self.end = end
                break
        nodes = [node for index, node in enumerate(nodes) if not _is_spike(nodes[max(index - 1, 0) : index + 2])]
        return [node for pair in itertools.pairwise(nodes) for node in (*self._crossings(*pair), pair[1])]

    def _end(self, start: Image, before: Image, after: Image, peak: Floats) -> str:
        if self.shooting.free_period:
            if amplitude(after) < min(amplitude(before), 1.5 * FIRST_AMPLITUDE):
                return "hopf"
            return "slow" if after.position[STEPS] > _SLOWEST * start.position[STEPS] else ""
        earlier, levels = (self.shooting.stepper.layout.levels(each.position) for each in (before, after))
        here, change = after.position[COORDINATE], after.position[COORDINATE] - before.position[COORDINATE]
        for index in np.flatnonzero((levels < _VANISHING * peak) & (levels < 0.95 * earlier)):
            self.vanishing = here + change * levels[index] / (earlier[index] - levels[index])
            if abs(self.vanishing - here) < 0.01 and 0.001 < self.vanishing < 0.999:
                return "extinction"
        gaps = [
            np.linalg.norm(self.chord(*pair) / after.scale)
            for pair in ((before, start), (start, after), (before, after))
        ]
        return "closed" if before is not start and gaps[0] + gaps[1] < 1.05 * gaps[2] else ""

    def _crossings(self, before: Node, after: Node) -> Iterator[Node]:
        """Where the largest multiplier inside the unit circle leaves it, and so on until the two agree."""
        from scipy.optimize import brentq

        chord, metric = self.chord(before.image, after.image), self._metric(before.image)
        across, known = chord * (before.image.scale / metric) ** 2, {0.0: before.image, 1.0: after.image}
        precision, found = 0.02 if self.shooting.free_period else 1e-6, []

        def multipliers(share: float, index: int) -> Complexes:
            if share not in known:
                near = min(known, key=lambda other: abs(other - share))
                guess = self._moved(known[near], (share - near) * chord)
                known[share] = self.shooting.with_rare_settled(self.shooting.corrected(guess, across))
            return np.append(self.shooting.multipliers(known[share], index + 1)[0], np.zeros(index + 1))

        index, last = sorted((before.unstable, after.unstable))
        while index < last:
            share, values = (0.0, before.multipliers) if before.unstable > after.unstable else (1.0, after.multipliers)
            located = False
            with contextlib.suppress(Lost, Failed, ValueError):
                root = brentq(lambda at, k: abs(multipliers(at, k)[k]) - 1, 0.0, 1.0, (index,), xtol=precision)
                share, values, located = root, multipliers(root, index), True
            value = values[index]
            kind = "torus" if value.imag else "period_doubling" if value.real < 0 else "branching"
            found.append((share, Node(known[share], values, kind, located)))
            index += 2 if value.imag else 1
        yield from (node for _, node in sorted(found, key=lambda pair: pair[0]))


def _is_spike(neighbours: list[Node]) -> bool:
    """Whether the middle orbit lies on a kink: it alone has a real multiplier above 1, yet the branch goes straight.

    Where births stop, a slot can be on the verge of filling, and then many multipliers leave the unit circle at once.
    """
    if len(neighbours) < 3:
        return False
    before, node, after = neighbours
    if node.unstable > max(before.unstable, after.unstable) + 2:
        return True
    rises = np.diff([each.position[COORDINATE] for each in neighbours])
    alone = before.unstable == after.unstable == node.unstable - 1
    return bool(alone and rises[0] * rises[1] > 0 and np.angle(node.multipliers[before.unstable]) == 0)


def with_folds(nodes: list[Node]) -> list[Node]:
    """A multiplier passes 1 at a fold if the branch turns there. Its kinks can put the two a few nodes apart."""
    rises = np.sign(np.diff([node.position[COORDINATE] for node in nodes]))
    turns = [{-1, 1} <= set(rises[max(index - 3, 0) : index + 3]) for index in range(len(nodes))]
    return [
        node._replace(kind="fold") if node.kind == "branching" and turn else node
        for node, turn in zip(nodes, turns, strict=True)
    ]
