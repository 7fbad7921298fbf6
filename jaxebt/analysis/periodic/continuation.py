"""Branches of periodic states, and of limit cycles, in one parameter."""

import dataclasses
from collections.abc import Iterable, Sequence

import numpy as np

from jaxebt.analysis.bifurcation.continuation import Bifurcation, continuation
from jaxebt.analysis.evolution.traits import axis_of
from jaxebt.analysis.life_history.inputs import concrete
from jaxebt.analysis.periodic import hopf, search
from jaxebt.analysis.periodic.branches import Follower
from jaxebt.analysis.periodic.diagram import OrbitContinuation, Walk, assembled, summary_at
from jaxebt.analysis.periodic.layout import flattened
from jaxebt.analysis.periodic.shooting import COORDINATE, STEPS
from jaxebt.analysis.periodic.state import PeriodicState, orbit_of, periodic_state
from jaxebt.analysis.periodic.stepper import Crowded, Failed, usual_cycle
from jaxebt.analysis.steady_state.newton import Lost
from jaxebt.analysis.steady_state.system import Axis
from jaxebt.errors import ComputationError, InputError, as_count, unknown
from jaxebt.modelling.parameters import ANY, FRACTION, NOT_NEGATIVE, parameters_of, replaced
from jaxebt.scenario.scenario import Scenario, declaration

_STEPS_PER_PERIOD = 24


def periodic_continuation(
    of: Scenario | PeriodicState,
    /,
    parameter: str,
    between: Sequence[float],
    *,
    log: bool = False,
    points: int = 25,
    period: float | None = None,
    absent: Iterable[str] = (),
) -> OrbitContinuation:
    """Follows a periodic state as a parameter changes, around folds, and marks where its stability changes.

    Args:
        of: A periodic state, or a scenario whose periodic state is meant.
        parameter: The name of a parameter, or of an event's amount, such as "events.0.food" or "events.1.fraction".
        between: Its two end values, which must enclose the scenario's own.
        log: Whether to space it logarithmically.
        points: The least number of steps across the range. Two bifurcations within one step can be missed.
        period: As for `periodic_state`.
        absent: As for `periodic_state`.

    Returns:
        The one branch through the scenario's own periodic state, and its bifurcations.

    Raises:
        InputError: If the scenario is not periodic, or the range does not hold its value.
        ComputationError: If there is no periodic state to start from.

    Example:
        >>> salmon = jaxebt.example("coho_nursery")
        >>> diagram = jaxebt.periodic_continuation(salmon, "eggs", (100, 3000), points=5)
        >>> [(point.kind, round(point.value)) for point in diagram.bifurcations]
        [('extinction', 403)]
    """
    scenario = of.scenario if isinstance(of, PeriodicState) else of
    concrete(scenario, "Continuation")
    points, axis = as_count("points", points, 2, 10_000), _axis(scenario, parameter, between, log)
    own = axis.coordinate(flattened(_bare(scenario))[1][axis.place])
    if not -1e-12 <= own <= 1 + 1e-12:
        raise InputError(f"The scenario's own '{parameter}' lies outside the range. Widen the range.")
    orbit = orbit_of(of if isinstance(of, PeriodicState) else periodic_state(of, period=period, absent=absent))
    while True:
        try:
            walk = _both_ways(orbit, axis, min(max(own, 0.0), 1.0), points)
            break
        except Crowded:
            orbit = search.settled(*orbit.shooting.stepper.widened(orbit.image.position[:STEPS]), orbit)
        except Lost:
            raise ComputationError("The periodic state could not be followed from the scenario's values.") from None
    errors = {own: orbit.error} if scenario.solver.check else {}
    for node in (walk.nodes[0], walk.nodes[-1]) if scenario.solver.check else ():
        if (coordinate := node.position[COORDINATE]) in (0, 1):
            errors[coordinate] = search.error_of(search.Orbit(walk.shooting, node.image))
    return assembled(scenario, axis, [walk._replace(errors=tuple(errors.items()))], None)


def _both_ways(orbit: search.Orbit, axis: Axis, own: float, points: int) -> Walk:
    shooting = dataclasses.replace(orbit.shooting, axis=axis)
    follower, position = Follower(shooting, 1 / points), np.append(orbit.image.position[:COORDINATE], own)
    start = follower.node(shooting.image(position))
    position, halves, ends = position.copy(), [], []
    position[COORDINATE] += (nudge := 1e-4 if own < 0.5 else -1e-4)
    tangent = follower.chord(start.image, shooting.corrected(position)) / nudge
    for sign in (-1, 1):
        halves.append([] if follower.end == "closed" else follower.walk(start, sign * tangent))
        last = [start, *halves[-1]][-1].position[COORDINATE]
        ends.append((follower.end, follower.vanishing if follower.end == "extinction" else last))
    nodes = [*halves[0][::-1], start, *halves[1]]
    return Walk(shooting, nodes, [(*ends[0], 0), (*ends[1], len(nodes) - 1)])


def limit_cycles(
    scenario: Scenario,
    /,
    parameter: str,
    between: Sequence[float],
    *,
    log: bool = False,
    points: int = 10,
    absent: Iterable[str] = (),
) -> OrbitContinuation:
    """Follows the limit cycle from each Hopf point in a range of one parameter, whether or not it is stable.

    Args:
        scenario: One with an equilibrium, so without pulses, seasons or events.
        parameter: The name of the parameter.
        between: Its two end values.
        log: Whether to space it logarithmically.
        points: The least number of steps across the range.
        absent: The populations or predators to keep out, as for `equilibrium`.

    Returns:
        A branch for each Hopf point, or one for two that it joins, with the `equilibria`.

    Raises:
        InputError: If `continuation` does not cover the scenario.
        ComputationError: If no cycle is found at a Hopf point.

    Example:
        >>> diagram = jaxebt.limit_cycles(jaxebt.example("rosenzweig_macarthur"), "max_food", (0.2, 0.26), points=2)
        >>> bool(diagram.branches[0].stable.all()), round(float(diagram.branches[0].period[0]))
        (True, 24)
    """
    concrete(scenario, "Continuation")
    points, axis = as_count("points", points, 2, 10_000), _axis(scenario, parameter, between, log)
    equilibria = continuation(scenario, parameter, between, log=log, absent=absent)
    waiting, walks = [point for point in equilibria.bifurcations if point.kind == "hopf"], []
    while waiting:
        walks.append(_from_hopf(waiting.pop(0), axis, points))
        ((end, coordinate, _),) = walks[-1].ends
        if scenario.solver.check:
            walks[-1] = walks[-1]._replace(errors=(_error(walks[-1]),))
        joined = [point for point in waiting if end == "hopf" and abs(axis.coordinate(point.value) - coordinate) < 0.05]
        if joined:
            waiting.remove(min(joined, key=lambda point: abs(axis.coordinate(point.value) - coordinate)))
    return assembled(scenario, axis, walks, equilibria)


def _from_hopf(point: Bifurcation, axis: Axis, points: int) -> Walk:
    scenario = point.equilibrium.scenario
    period = 2 * np.pi / point.frequency
    cycle = scenario.solver.cycle or min(usual_cycle(scenario, period), period / _STEPS_PER_PERIOD)
    stepper, x = hopf.stepper_at(
        replaced(point.equilibrium, {"scenario": scenario.with_solver(cycle=cycle)}).as_start()
    )
    while True:
        try:
            shooting, image, tangent = hopf.first_cycle(stepper, x, axis, point.frequency)
            follower = Follower(shooting, 1 / points)
            first = follower.node(image)
            nodes = [first, *follower.walk(first, tangent)]
            return Walk(shooting, nodes, [(follower.end, nodes[-1].position[COORDINATE], len(nodes) - 1)])
        except Crowded:
            stepper, x = stepper.widened(x)
        except (Lost, Failed):
            raise ComputationError(
                f"No limit cycle was found at the Hopf point at {axis.name} = {point.value:.6g}. "
                "Give the solver a shorter 'cycle'."
            ) from None


def _error(walk: Walk) -> tuple[float, float]:
    """The coordinate of the last cycle that is not near a fold, and its error as half the cohort cycle shows it."""
    firm = [node for node in walk.nodes if np.abs(node.multipliers - 1).min(initial=1.0) > 0.2]
    position, stepper = (firm or walk.nodes)[-1].position, walk.shooting.stepper
    try:
        finer, x = stepper.refined(position[:STEPS], numbers := walk.shooting.numbers(position))
        shooting, x = dataclasses.replace(walk.shooting, stepper=finer), finer.advance(numbers, x, finer.memory)[0]
        again = shooting.corrected(np.append(x, [2 * position[STEPS], position[COORDINATE]]), iterations=12).position
    except (Lost, ComputationError):
        return position[COORDINATE], np.nan
    rough, better = (
        summary_at(*pair).reshape(4, -1)[1:, search.decisive(stepper.scenario)]
        for pair in ((walk.shooting, position), (shooting, again))
    )
    errors = np.abs(rough - better) / np.maximum(np.abs(better).max(axis=0), 1e-300)
    return position[COORDINATE], 4 / 3 * max(errors.max(), abs(again[STEPS] / position[STEPS] / 2 - 1))


def _bare(scenario: Scenario) -> Scenario:
    """With the numbers that a stepper has, in their order."""
    return replaced(scenario, {"state": None, "cohorts": (), "environment": {}})


def _axis(scenario: Scenario, name: str, between: Sequence[float], log: bool) -> Axis:
    places = flattened(_bare(scenario))[0].places()
    known = {own: (place, declaration(scenario, own)) for own, place in parameters_of(places.model).items()}
    for index, event in enumerate(places.events):
        for own, place in getattr(event, "amounts", {}).items():
            known[f"events.{index}.{own}"] = place, ANY if own in scenario.model.signed else NOT_NEGATIVE
        if hasattr(event, "fraction"):
            known[f"events.{index}.fraction"] = event.fraction, FRACTION
    if name not in known:
        raise unknown("parameter", name, known)
    place, declared = known[name]
    if np.ndim(place) or name in scenario.schedules:
        raise InputError(f"'{name}' is a list or follows a schedule. Choose a parameter that is one number.")
    return axis_of(name, int(place), declared, between, log)
