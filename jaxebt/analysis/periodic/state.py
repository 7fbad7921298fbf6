"""The periodic state of a scenario with pulses, seasons or regular events."""

from collections.abc import Iterable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxebt._types import Flag, Floats, Scalar
from jaxebt.analysis.derivatives import differentiable
from jaxebt.analysis.life_history.inputs import Flattening, require_scenario
from jaxebt.analysis.periodic import krylov, search
from jaxebt.analysis.periodic.forcing import driving_period, require_seasonal
from jaxebt.analysis.periodic.search import Orbit
from jaxebt.analysis.periodic.shooting import STEPS
from jaxebt.analysis.steady_state.equilibrium import Equilibrium
from jaxebt.errors import ComputationError, InputError, unknown
from jaxebt.modelling.parameters import NOT_NEGATIVE, is_traced, replaced
from jaxebt.modelling.structure import structure_of
from jaxebt.scenario.scenario import Scenario


class PeriodicState(Equilibrium):
    """A state that returns after every period. `self["food"]` is an observable as a period ends, after its events.

    It has no constant `birth_rates`, `threshold_ages` or `net_reproduction`, so these are empty.

    Attributes:
        period: Its length.
        mean: Each observable's mean over the period.
        minimum: Each observable's lowest value.
        maximum: Each observable's highest value.
        error: The estimated relative error that the cohort cycle causes. NaN if the solver's check is off.

    Example:
        >>> year = jaxebt.periodic_state(jaxebt.example("coho_nursery"))
        >>> bool(year.minimum["total"] < year.mean["total"] < year["total"])
        True
    """

    period: float = eqx.field(static=True, kw_only=True)
    mean: dict[str, Scalar] = eqx.field(kw_only=True)
    minimum: dict[str, Scalar] = eqx.field(kw_only=True)
    maximum: dict[str, Scalar] = eqx.field(kw_only=True)
    error: Scalar = eqx.field(kw_only=True)
    _orbit: "_Kept | None" = eqx.field(static=True, kw_only=True, repr=False)

    @property
    def ok(self) -> Flag:
        """Whether the search succeeded."""
        return ~jnp.isnan(self.mean["total"])

    @property
    def empty(self) -> Flag:
        """Whether no population is present."""
        return self.mean["total"] == 0

    @property
    def message(self) -> str:
        """What was found, in a sentence."""
        if not self.ok:
            return "No periodic state was found."
        lead = "Only the empty periodic state exists" if self.empty else "This periodic state can be invaded"
        if self._unlimited:
            return f"{lead}: nothing limits the growth of the {' and '.join(self._unlimited)}."
        if self.empty:
            return "This is the empty periodic state: no population lasts."
        unit = self.scenario.model.time_unit
        return f"A periodic state with a population was found. It repeats every {self.period:g} {unit}."

    @property
    def structure(self) -> dict:
        """A periodic state has none that stays the same, so this raises `InputError`."""
        raise InputError("A periodic state's structure changes. Simulate its as_start() with 'distributions'.")

    @property
    def times(self) -> Floats:
        """The times within one period at which the `series` are known."""
        stepper = orbit_of(self).shooting.stepper
        return np.append(stepper.start, stepper.times)

    @property
    def series(self) -> dict[str, Floats]:
        """Each observable at the `times`."""
        observed = orbit_of(self).observed()
        return dict(zip(self.scenario.observables, np.hstack([observed[:, -1:], observed]), strict=True))

    def as_start(self, **environment: Scalar) -> Scenario:
        """The scenario, continued from this state. `environment` displaces it: `as_start(food=1.01 * food)`."""
        orbit = orbit_of(self)
        stepper, x = orbit.shooting.stepper, orbit.image.position[:STEPS].copy()
        for index in orbit.shooting.rare:
            x[stepper.layout.populations[index].number] = 0.0
        state, signed = jax.tree.map(jnp.asarray, stepper.state(x)), self.scenario.model.signed
        for name, value in environment.items():
            if name not in state.environment:
                raise unknown("state of the environment", name, state.environment)
            environment[name] = jnp.asarray(value, float) if name in signed else NOT_NEGATIVE.checked(name, value)
        state = replaced(
            state, {"environment": state.environment | environment, "previous": state.previous | environment}
        )
        scenario = self.scenario.with_solver(cycle=stepper.scenario.cycle, tolerance=None)
        if scenario.state is None and stepper.start == 0:
            return scenario.continued_from(state)
        return scenario.continued_from(state, end=stepper.start + scenario.end - scenario.start)


class _Kept:
    """Holds an orbit in a static field, where it is compared by identity."""

    def __init__(self, orbit: Orbit) -> None:
        self.orbit = orbit


def orbit_of(state: PeriodicState) -> Orbit:
    if state._orbit is None:
        raise InputError("This needs one periodic state that was found, outside jax.grad, jit and vmap.")
    return state._orbit.orbit


def periodic_state(scenario: Scenario, *, period: float | None = None, absent: Iterable[str] = ()) -> PeriodicState:
    """The state that returns after every period of the pulses, seasons or events, whether or not it is stable.

    It is differentiable in the parameters and the events' amounts. Where there are several such states, the
    scenario's initial state selects one.

    Args:
        scenario: With spawning or events at `Every` interval, or with a `period`.
        period: By default the shortest in which all intervals fit. Seasons, by `env.time` or a schedule, need it.
            A multiple finds a state that repeats only after several periods.
        absent: The populations, or states of the environment such as a predator, to keep out.

    Returns:
        The observables as a period ends, with their means and extremes. Under jit or vmap a failure gives NaN.

    Raises:
        InputError: If the scenario does not repeat with the period.
        ComputationError: If no periodic state is found.

    Example:
        >>> salmon = jaxebt.periodic_state(jaxebt.example("coho_nursery"))
        >>> salmon.period, round(float(salmon["age_0"]), -3)
        (1.0, 1202000.0)
    """
    require_scenario(scenario)
    start, length = driving_period(scenario, period)
    absent = (absent,) if isinstance(absent, str) else tuple(absent)
    if not is_traced(scenario):
        orbit = _found(scenario, start, length, absent)
        return state_of(scenario, orbit)
    leaves, tree = jax.tree.flatten(scenario)
    packing = Flattening[Scenario](tree, tuple(map(jnp.shape, leaves)))

    def solve(numbers: Floats, derivatives: bool) -> tuple[Floats, Floats | None]:
        with jax.core.eval_context():
            orbit = _found(packing.unpack(numbers), start, length, absent)
        values = np.append(summary(orbit.observed(), orbit.shooting.stepper.weights), orbit.error)
        return values, _jacobian(orbit, packing, varied) if derivatives else None

    varied = np.concatenate([np.full(jnp.size(leaf), is_traced(leaf)) for leaf in leaves])
    numbers = jnp.concatenate([jnp.ravel(leaf) for leaf in leaves])
    results = [f"{lead}{name}" for lead in ("", "mean ", "minimum ", "maximum ") for name in scenario.observables]
    paths = [jax.tree_util.keystr(path).removeprefix(".model")[1:] for path, _ in jax.tree.leaves_with_path(scenario)]
    names = np.where(varied, np.repeat(paths, list(map(jnp.size, leaves))), "").tolist()
    return _from_values(scenario, length, differentiable(solve, numbers, [*results, "error"], names), None)


def _found(scenario: Scenario, start: float, length: float, absent: tuple[str, ...]) -> Orbit:
    require_seasonal(scenario, start, length)
    return search.found(search.seeded(scenario, absent), start, length)


def summary(observed: Floats, weights: Floats) -> Floats:
    """The observables' last values, then their means, minima and maxima."""
    return np.concatenate([observed[:, -1], observed @ weights, observed.min(axis=1), observed.max(axis=1)])


def state_of(scenario: Scenario, orbit: Orbit) -> PeriodicState:
    stepper = orbit.shooting.stepper
    return _from_values(
        scenario, stepper.length, np.append(summary(orbit.observed(), stepper.weights), orbit.error), orbit
    )


def _from_values(scenario: Scenario, period: float, values: Floats | jax.Array, orbit: Orbit | None) -> PeriodicState:
    structure = structure_of(scenario.model)
    last, mean, low, high = (dict(zip(scenario.observables, row, strict=True)) for row in values[:-1].reshape(4, -1))
    return PeriodicState(
        observables=last,
        environment={name: last[name] for name in structure.environment},
        birth_rates={},
        threshold_ages={},
        net_reproduction={},
        scenario=scenario,
        _unlimited=tuple(structure.lives[index].name or "population" for index in orbit.unlimited) if orbit else (),
        period=period,
        mean=mean,
        minimum=low,
        maximum=high,
        error=values[-1],
        _orbit=orbit and _Kept(orbit),
    )


def _jacobian(orbit: Orbit, packing: Flattening[Scenario], varied: np.ndarray) -> Floats:
    """By the implicit function theorem, for the numbers that are `varied`. The initial state has no effect."""
    shooting, image, observed = orbit.shooting, orbit.image, orbit.observed()
    stepper, active = shooting.stepper, shooting.active(image)
    x, scale, numbers = image.position[:STEPS], image.scale[:STEPS][active], stepper.numbers

    def changes(of_numbers: Floats, scaled: Floats) -> tuple[Floats, Floats]:
        of_x = np.zeros(len(x))
        of_x[active] = scaled * scale
        after, seen = stepper.derivative(numbers, x, of_numbers, of_x)
        return after[active] / scale, seen

    # The scenario of one step has the same numbers, less those of the initial state.
    places = replaced(packing.places(), {"state": None, "cohorts": (), "environment": {}})
    rows, jacobian = np.arange(len(observed)), np.zeros((4 * len(observed) + 1, packing.size))
    for own, place in enumerate(np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(places)])):
        if varied[place]:
            direction = np.eye(len(numbers))[own]
            push = changes(direction, 0 * scale)[0]
            shift, solvable = krylov.solved(lambda v: v - changes(0 * numbers, v)[0], push, 1e-9)
            if not solvable:
                raise ComputationError("The periodic state has no derivative here: it is a fold, or not isolated.")
            seen = changes(direction, shift)[1]
            extremes = seen[rows, observed.argmin(axis=1)], seen[rows, observed.argmax(axis=1)]
            jacobian[:-1, place] = np.concatenate([seen[:, -1], seen @ stepper.weights, *extremes])
    return search.cleaned(jacobian)
