"""From any start to a periodic state: simulates for ever longer, and tries Newton's method when there is no trend."""

import contextlib
from collections.abc import Iterable

import numpy as np

from jaxebt._types import Floats
from jaxebt.analysis.periodic.layout import RARE
from jaxebt.analysis.periodic.shooting import STEPS, Image, Shooting
from jaxebt.analysis.periodic.stepper import Failed, Stepper
from jaxebt.analysis.steady_state.newton import Lost
from jaxebt.errors import ComputationError

_ROUNDS = 9  # each twice as long as the last
_TREND, _LEVEL, _NEUTRAL = 1.1, 0.02, 1e-7  # logarithms of growth
_TRIES = 3  # from a mean that no longer changes
_GONE, _UNLIMITED = 1e-14, 1e40  # relative to the most so far, and to the start
_REVIVED = 1e-3  # of the most so far


class _Run:
    """A long simulation, in which populations that die out or grow without limit are kept rare."""

    def __init__(self, stepper: Stepper, x: Floats, rare: Iterable[int], unlimited: Iterable[int]) -> None:
        self.stepper, self.layout, self.count = stepper, stepper.layout, len(stepper.layout.populations)
        self.start = self.x = x
        self.rare, self.unlimited = set(rare), set(unlimited)
        self.peak, self.sizes = self.layout.levels(x), np.abs(x[self.layout.environment])
        self.ceiling = _UNLIMITED * np.maximum(self.layout.totals(x), 1.0)
        self.recent: Floats | None = None  # a running mean, once the swings are damped

    def mean(self, steps: int) -> tuple[Floats, Floats]:
        """The mean state of the last `steps` of half as many more, and by how much each rare population grew in them.

        The mean lies near a periodic state even if that is unstable, and the populations swing around it.
        """
        weighted, weights, growth = np.zeros(len(self.x)), np.zeros(len(self.x)), np.zeros(self.count)
        for step in range(steps + steps // 2):
            factors = self._step()
            if step >= steps // 2:
                own = self.layout.weights(self.x)
                weighted, weights = weighted + own * self.x, weights + own
                growth += np.log(np.maximum(factors, RARE))
        mean = self.layout.averaged(weighted, weights, self.x)
        mean[self.layout.founders] = 0.0
        return mean, growth

    def _step(self) -> Floats:
        layout, last = self.layout, self.x
        try:
            x = self.stepper.advance(self.stepper.numbers, last)[0].copy()
        except Failed as error:
            raise ComputationError(f"No periodic state was found, as the run towards it failed. {error}") from None
        factors = layout.totals(x) / RARE
        if self.recent is not None:  # selective frequency damping, which leaves periodic states as they are
            self.recent = layout.mixed(self.recent, x, 1 / max(self.stepper.memory / 2, 2))
            x = layout.mixed(x, self.recent, min(8 / self.stepper.memory, 0.5))
        levels = layout.levels(x)
        self.peak, self.sizes = np.maximum(self.peak, levels), np.maximum(self.sizes, np.abs(x[layout.environment]))
        totals = levels[: self.count]
        self.unlimited.update(np.flatnonzero(totals > self.ceiling).tolist())
        self.rare.update(self.unlimited, np.flatnonzero(totals < _GONE * self.peak[: self.count]).tolist())
        for index in np.flatnonzero(totals == 0):  # the last to die show whether it could return
            x[layout.entries(index)] = last[layout.entries(index)]
        self.x = layout.made_rare(x, self.rare)
        return factors

    def revive(self, populations: list[int], x: Floats) -> None:
        """Those that crashed on the way get another chance, with less of a swing."""
        self.x, self.rare = self.layout.made_rare(x, populations), self.rare - set(populations)
        self.x[self.layout.environment] = self.start[self.layout.environment]  # food may have piled up since
        for index in populations:
            self.x[self.layout.populations[index].number] *= _REVIVED * self.peak[index] / RARE
        self.recent = self.x


def approached(
    stepper: Stepper, x: Floats, rare: tuple[int, ...] | None, unlimited: tuple[int, ...]
) -> tuple[Shooting, Image, tuple[int, ...]]:
    """The orbit, and the populations that nothing limits. `rare` is known if `x` is the orbit of another cycle."""
    run, layout = _Run(stepper, x, rare or (), unlimited), stepper.layout
    earlier, steps, known, tries = layout.levels(x), max(stepper.memory, 12), rare is not None, 0
    for turn in range(_ROUNDS):
        crashed = run.rare - run.unlimited
        mean, growth = run.mean(steps << turn)
        if invaders := [index for index in crashed if growth[index] > _TREND]:
            run.revive(invaders, run.x)
            continue
        levels = layout.levels(mean)
        vanished = levels <= _GONE * run.peak
        mean[layout.amounts[vanished[run.count :]]] = 0.0
        vanished[list(run.rare)] = True
        trend = np.abs(np.log(levels[~vanished] / np.maximum(earlier[~vanished], RARE))).max(initial=0.0)
        earlier, tries = levels, tries + (trend < _LEVEL)
        if trend > _TREND and not (known and turn == 0):
            continue
        if tries > _TRIES:
            break
        with contextlib.suppress(Lost, Failed):
            shooting = Shooting(stepper, 1e-6 * run.sizes, tuple(sorted(run.rare)))
            image = shooting.corrected(np.append(mean, [1.0, 0.0]), iterations=25)
            if not (layout.levels(image.position[:STEPS]) > 1e-4 * levels)[~vanished].all():
                continue  # it slid to a state without them, but they may yet be growing
            image = shooting.with_rare_settled(image)
            growing = layout.totals(image.x) > (1 + _NEUTRAL) * layout.totals(image.position[:STEPS])
            if not (invaders := [index for index in run.rare - run.unlimited if growing[index]]):
                return shooting, image, tuple(sorted(run.unlimited))
            run.revive(invaders, image.position[:STEPS])
        if run.recent is None and not run.rare:
            run.recent = mean
    raise ComputationError(
        "No periodic state was found: Newton's method did not converge from the mean of a long simulation. Start the "
        "scenario nearer to one, or follow one from other values with periodic_continuation."
    )
