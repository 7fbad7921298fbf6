"""The first small limit cycle at a Hopf point."""

import contextlib
import dataclasses

import jax
import numpy as np

from jaxebt._types import Floats
from jaxebt.analysis.periodic.branches import FIRST_AMPLITUDE, amplitude
from jaxebt.analysis.periodic.shooting import COORDINATE, STEPS, Image, Shooting
from jaxebt.analysis.periodic.stepper import Stepper
from jaxebt.analysis.steady_state.newton import Lost
from jaxebt.analysis.steady_state.system import Axis
from jaxebt.modelling.parameters import replaced
from jaxebt.modelling.structure import structure_of
from jaxebt.scenario.scenario import Scenario

_PROBE = 0.005  # along the axis


def stepper_at(start: Scenario) -> tuple[Stepper, Floats]:
    """From an equilibrium's `as_start()`, whose cohorts are in order of age and so can be the slots themselves."""
    stepper, x = Stepper.starting(start, 0.0, start.cycle, means=False)
    state, cohorts, trains = stepper.state(x), {}, []
    for life, empty in zip(structure_of(start.model).lives, map(sum, state.trains), strict=True):
        sizes = {each.kind: each.number.size for each in start.cohorts if (each.population or "") == life.name}
        trains.append(tuple(sizes.get(kind, 0) for kind in life.born))
        own = slice(empty, empty + sum(trains[-1]))
        cohorts[life.name] = jax.tree.map(lambda slots, own=own: slots[own], state.cohorts[life.name])
    state = replaced(state, {"cohorts": cohorts, "trains": tuple(trains)})
    return Stepper.starting(
        replaced(start, {"state": state, "cohorts": (), "environment": {}}), 0.0, start.cycle, means=False
    )


def first_cycle(stepper: Stepper, x: Floats, axis: Axis, frequency: float) -> tuple[Shooting, Image, Floats]:
    """The cycle, and the direction in which it grows. `x` is near the equilibrium at the Hopf point."""
    layout, quarter = stepper.layout, max(round(np.pi / 2 / frequency / stepper.length), 1)
    resting = Shooting(stepper, np.abs(x[layout.environment]), axis=axis)
    x, here = stepper.advance(stepper.numbers, x, stepper.memory)[0], axis.coordinate(stepper.numbers[axis.place])
    # Over a quarter of the period, the pair of multipliers is far from all that are real.
    rest, wanted = resting.corrected(np.append(x, [quarter, here])), np.exp(1j * frequency * quarter * stepper.length)
    for count in (2, 8, 24):
        values, changes = resting.multipliers(rest, count)
        if len(values) and abs(values[nearest := np.argmin(np.abs(values - wanted))] - wanted) < 0.2:
            break
    else:
        raise Lost
    beside = resting.corrected(np.append(rest.position[:COORDINATE], here + (_PROBE if here < 0.5 else -_PROBE)))
    scale, active = rest.scale[:STEPS], resting.active(rest) & resting.active(beside)
    wave, drift = changes[nearest] / scale, np.where(active, (beside.position - rest.position)[:STEPS], 0.0) / scale
    swing = (wave * np.exp(-0.5j * np.angle((wave**2).sum()))).real  # the ellipse's long axis
    swing, drift = (each / (np.linalg.norm(each) or 1.0) for each in (swing, drift))
    # At right angles to the line of equilibria, each of which is an orbit of any period.
    across = np.append((swing - drift * (drift @ swing)) * scale, [0.0, 0.0])
    shooting, steps = dataclasses.replace(resting, free_period=True), 2 * np.pi * quarter / np.angle(values[nearest])
    for size in FIRST_AMPLITUDE * np.array([1, 2, 4]):
        with contextlib.suppress(Lost):
            guess = np.append(layout.moved(rest.position[:STEPS], size * swing * scale), [steps, here])
            cycle = shooting.corrected(guess, across, iterations=15)
            if amplitude(cycle) > size / 10:
                return shooting, cycle, np.append(swing * scale * shooting.active(cycle), [0.0, 0.0])
    raise Lost
