"""The characteristic matrix of an equilibrium: M(lambda) = M0(lambda) - R(lambda).

The unknowns are the environment's states, the population sums, each look into the past, the mean of each inherited
birth state, and the births of each kind. M0 holds the responses that are immediate, as in an unstructured model. R
holds those that work through the past or through the lives of individuals.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxebt.analysis.life_history.compiled import fused
from jaxebt.analysis.life_history.individual import vector
from jaxebt.analysis.life_history.inputs import Packing, structure_in
from jaxebt.analysis.spectrum.lags import Lags, lags_at, uneven_lag
from jaxebt.analysis.spectrum.response import Linearised, Response
from jaxebt.analysis.steady_state.newton import CurvePoint
from jaxebt.analysis.steady_state.system import System
from jaxebt.errors import InputError, unknown
from jaxebt.modelling.rates import Life, environment_rates

# Whether a change in growth acts on reproduction, and on impacts and sums.
PLASTICITY = {"both": (True, True), "reproduction": (True, False), "feeding": (False, True), "none": (False, False)}
Plasticity = Literal["both", "reproduction", "feeding", "none"]
_CHUNK = 64  # keeps the arrays in the cache


def check_plasticity(plasticity: str) -> None:
    if not isinstance(plasticity, str) or plasticity not in PLASTICITY:
        raise unknown("plasticity", str(plasticity), PLASTICITY)


class _Slopes(NamedTuple):
    """To the inputs, which are all unknowns but the births."""

    environment: np.ndarray  # of its rates
    past: np.ndarray  # of what each look reads
    birth_states: list[np.ndarray]  # by population
    immigration: list[np.ndarray]


@functools.lru_cache(maxsize=32)
def _surroundings(packing: Packing, looks: tuple[str, ...]) -> Callable:
    """Gives `_Slopes`, the slopes of the environment's rates to the impacts, and immigration."""
    structure = structure_in(packing)

    def slopes(inputs: jax.Array, impacts: jax.Array, numbers: jax.Array, spans: jax.Array) -> tuple:
        def rates(inputs: jax.Array, impacts: jax.Array) -> tuple[tuple, list[jax.Array]]:
            setting = packing.unpack(numbers).with_constants()
            env, impact = setting.disturbed(inputs, looks, spans), dict(zip(structure.impacts, impacts, strict=True))
            change = vector(environment_rates(setting.model, structure.environment, env, impact), structure.environment)
            everyone = [setting.individual(life, env) for life in structure.lives]
            born = [each.birth_states()[:, : len(each.life.states)] for each in everyone]
            arrivals = [vector(each.rates.immigration(), each.life.kinds) for each in everyone]
            return (change, jnp.array([env[name] for name in looks], float), born, arrivals), arrivals

        to_inputs, arrivals = jax.jacfwd(rates, has_aux=True)(inputs, impacts)
        return _Slopes(*to_inputs), jax.jacfwd(lambda impacts: rates(inputs, impacts)[0][0])(impacts), arrivals

    return fused(slopes)


class _Part(NamedTuple):
    rows: np.ndarray  # from the feedback to the equations
    response: Response | Lags
    columns: np.ndarray  # from the unknowns to the response's columns


def _heritable(life: Life) -> int:
    return len(life.kinds) * len(life.inherited)


class Characteristic:
    """With `residents_only`, whatever is absent stays absent.

    Attributes:
        escape_rates: For each state that individuals act on, the rate at which a disturbance grows if they stay as
            they are, and if lags are left out.
        floor: The real part above which the function is accurate.
        lifespan: The longest time over which a disturbance acts, whose inverse is the unit of the roots.
    """

    def __init__(
        self, system: System, point: CurvePoint, plasticity: str = "both", *, residents_only: bool = False
    ) -> None:
        conditions, structure = system.conditions, system.conditions.structure
        present, states = conditions.inputs, len(structure.environment)
        lags = lags_at(conditions.packing, point.numbers, point.position[:present])
        spans, looks = np.column_stack([lags.lags, lags.windows]), present + np.arange(len(lags.names))
        inputs = np.pad(point.position[:present], (0, len(looks) + sum(map(_heritable, structure.lives))))
        impacts = np.array(list(conditions.group(point.values, "impact").values()), float)
        surroundings = _surroundings(conditions.packing, lags.names)(inputs, impacts, point.numbers, spans)
        slopes, effects, arrivals = jax.tree.map(np.asarray, surroundings)
        births = np.array([*(0 * inputs), *conditions.group(point.values, "births").values()])
        barren = np.array(list(conditions.group(point.values, "net_reproduction").values())) == 0
        absent = [k for k in system.absent(point.position) if residents_only or (k >= present and barren[k - present])]
        kept = [k for k in range(present) if k not in absent and conditions.name(k) not in conditions.held]
        kept += list(looks)
        unknowns, count = np.eye(len(births)), len(inputs)
        direct, past, parts = 0 * unknowns, slopes.past @ unknowns[:count], list[_Part]()
        direct[:states, :count] = slopes.environment
        shared = np.hstack([unknowns[:, :states] @ effects, unknowns[:, states:present]])  # from impacts and sums
        self.poles: list[float] = []
        self.floor, self.lifespan = -np.inf, 0.0
        first, heir = count, present + len(looks)
        for index, trajectories in enumerate(system.trajectories(point)):
            life = structure.lives[index]
            own = np.arange(first, first := first + len(life.kinds))
            heirs = np.arange(heir, heir := heir + _heritable(life)).reshape(len(own), -1)
            if present + index in absent:
                continue
            kept += [*own, *heirs[births[own] > 0].ravel()]
            direct[own, :count] = slopes.immigration[index]
            # An inherited state is the mean of what parents give and of what immigrants bring.
            per_birth = 1 / np.where(births[own] > 0, births[own], np.inf)
            birth_slopes, places = slopes.birth_states[index].copy(), [life.states.index(n) for n in life.inherited]
            direct[heirs, :count] = (arrivals[index] * per_birth)[:, None, None] * birth_slopes[:, places]
            birth_slopes[:, places] = unknowns[heirs, :count]
            inheriting = (unknowns[:, heirs] * per_birth[:, None]).reshape(len(unknowns), -1)
            rows = np.hstack([unknowns[:, own], shared, inheriting])
            on_births, on_feeding = PLASTICITY[plasticity]
            plastic = np.repeat([on_births, on_feeding, on_births or on_feeding], [len(own), len(shared.T), heirs.size])
            for kind, trajectory in enumerate(trajectories):
                disturbed = dataclasses.replace(trajectory, inputs=inputs, looks=lags.names, spans=spans)
                linearised = Linearised(disturbed, birth_slopes[kind])
                if lags.names and linearised.has_gaps:
                    raise uneven_lag("' or '".join(dict.fromkeys(lags.names)))
                if linearised.is_dragged:
                    raise InputError(
                        "Stability does not cover a threshold that holds individuals and moves with the environment. "
                        "Make the jump in growth gradual, or study the model with simulate."
                    )
                columns = np.vstack([unknowns[own[kind]], births[own[kind]] * unknowns[:count]])
                for flag in np.unique(plastic):
                    response = linearised.response(bool(flag))
                    parts.append(_Part(rows * (plastic == flag), response, columns))
                    direct += parts[-1].rows @ response.direct @ columns
                    self.floor = max(self.floor, response.floor)
                if response.tail is not None and not len(response.widths):
                    self.poles.append(-response.tail.decay[0, 0])
                self.lifespan = max(self.lifespan, trajectory.ages[-1])
        parts += [_Part(unknowns[:, looks], lags, past)] if lags.names else []
        self._parts = [_Part(rows[kept], response, columns[:, kept]) for rows, response, columns in parts]
        self._dynamic = np.array(kept, int) < states
        self._constant = np.diag(1.0 - self._dynamic) - direct[np.ix_(kept, kept)]
        direct += direct[:, looks] @ np.linalg.solve(np.eye(len(looks)) - past[:, looks], past)
        if not self.lifespan:  # nobody is there, so the environment sets the scale
            moving = [k for k in kept if k < states]
            fastest = np.abs(np.linalg.eigvals(direct[np.ix_(moving, moving)])).max(initial=0.0)
            self.lifespan = 1 / fastest if fastest else 0.0
        self.lifespan = max(self.lifespan, lags.reach) or 1.0
        # That of a predator is zero at every equilibrium, and rounding must not give it a sign.
        escapes = np.where(np.abs(direct.diagonal()) * self.lifespan < 1e-7, 0.0, direct.diagonal())
        self.escape_rates = {
            structure.environment[k]: float(escapes[k]) for k in range(states) if k in kept and effects[k].any()
        }

    @functools.cached_property
    def immediate_roots(self) -> np.ndarray:
        """The roots of the function without R, which gives its behaviour far from the origin."""
        slow, matrix = self._dynamic, self._constant
        settled = np.linalg.solve(matrix[np.ix_(~slow, ~slow)], matrix[np.ix_(~slow, slow)])
        reduced = matrix[np.ix_(slow, slow)] - matrix[np.ix_(slow, ~slow)] @ settled
        return np.concatenate([np.linalg.eigvals(-reduced), self.poles]).astype(complex)

    def _immediate(self, rates: np.ndarray) -> np.ndarray:
        return self._constant + rates[:, None, None] * np.diag(self._dynamic)

    def _delayed(self, rates: np.ndarray) -> np.ndarray:
        start = np.zeros((len(rates), *self._constant.shape))
        return sum((rows @ response.at(rates) @ columns for rows, response, columns in self._parts), start)

    def __call__(self, rates: np.ndarray) -> np.ndarray:
        """The determinant, freed of its poles. The eigenvalues are its roots."""
        rates = np.asarray(rates, complex)
        chunks = np.array_split(rates, 1 + len(rates) // _CHUNK)
        values = np.concatenate([np.linalg.det(self._immediate(each) - self._delayed(each)) for each in chunks])
        return values * np.prod(rates[:, None] - np.array(self.poles), axis=1)

    def loop_gains(self, rate: complex) -> np.ndarray:
        """The eigenvalues of R / M0. A root needs one of them to be 1."""
        rates = np.array([rate])
        return np.linalg.eigvals(np.linalg.solve(self._immediate(rates), self._delayed(rates))[0])

    def gain_bound(self, rates: np.ndarray) -> np.ndarray:
        """At least the modulus of every loop gain, for lambdas that share their real part."""
        inverse = np.linalg.inv(self._immediate(rates))
        gains = np.zeros(inverse.shape)
        for rows, response, columns in self._parts:
            gains += np.abs(inverse @ rows) @ response.bound(rates) @ np.abs(columns)
        if not np.isfinite(gains).all():
            return np.full(len(rates), np.inf)
        return np.abs(np.linalg.eigvals(gains)).max(axis=1, initial=0.0)

    def longest_lag(self, real: float, frequencies: np.ndarray) -> np.ndarray:
        lags = [part.response.longest_lag(real, frequencies) for part in self._parts]
        return np.max([0 * frequencies, *lags], axis=0)
