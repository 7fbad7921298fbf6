"""The characteristic matrix of an equilibrium: M(lambda) = M0(lambda) - R(lambda).

The unknowns are the environment's states, the population sums, and the births of each kind. M0 holds the responses
that are immediate, as in an unstructured model. R holds those that work through the lives of individuals.
"""

import functools
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax
import numpy as np

from jaxebt.analysis.life_history.compiled import fused
from jaxebt.analysis.life_history.individual import vector
from jaxebt.analysis.life_history.inputs import Packing, structure_in
from jaxebt.analysis.spectrum.response import Linearised, Response
from jaxebt.analysis.steady_state.newton import CurvePoint
from jaxebt.analysis.steady_state.system import System
from jaxebt.errors import unknown
from jaxebt.modelling.rates import environment_rates

# Whether a change in growth acts on reproduction, and on impacts and sums.
PLASTICITY = {"both": (True, True), "reproduction": (True, False), "feeding": (False, True), "none": (False, False)}
Plasticity = Literal["both", "reproduction", "feeding", "none"]
_CHUNK = 64  # keeps the arrays in the cache


def check_plasticity(plasticity: str) -> None:
    if not isinstance(plasticity, str) or plasticity not in PLASTICITY:
        raise unknown("plasticity", str(plasticity), PLASTICITY)


@functools.lru_cache(maxsize=32)
def _surroundings(packing: Packing) -> Callable:
    """The slopes of the environment's rates, the birth states and immigration, to the inputs and the impacts."""
    structure = structure_in(packing)

    def rates(inputs: jax.Array, impacts: jax.Array, numbers: jax.Array) -> Any:
        setting = packing.unpack(numbers)
        env, impact = setting.environment(inputs), dict(zip(structure.impacts, impacts, strict=True))
        change = environment_rates(setting.model, structure.environment, env, impact)
        everyone = [setting.individual(life, env) for life in structure.lives]
        return (
            vector(change, structure.environment),
            [each.birth_states()[:, : len(each.life.states)] for each in everyone],
            [vector(each.rates.immigration(), each.life.kinds) for each in everyone],
        )

    return fused(jax.jacfwd(rates, (0, 1)))


class _Part(NamedTuple):
    rows: np.ndarray  # from the feedback to the equations
    response: Response
    columns: np.ndarray  # from the unknowns to the response's columns


class Characteristic:
    """With `residents_only`, whatever is absent stays absent."""

    def __init__(
        self, system: System, point: CurvePoint, plasticity: str = "both", *, residents_only: bool = False
    ) -> None:
        conditions, structure = system.conditions, system.conditions.structure
        inputs, states = conditions.inputs, len(structure.environment)
        impacts = np.array(list(conditions.group(point.values, "impact").values()), float)
        change, birth_slopes, arrivals = jax.tree.map(
            np.asarray, _surroundings(conditions.packing)(point.position[:inputs], impacts, point.numbers)
        )
        births = conditions.group(point.values, "births")
        size, first = inputs + len(births), inputs
        absent = system.absent(point.position) if residents_only else []
        barren = np.array(list(conditions.group(point.values, "net_reproduction").values())) == 0
        absent += [k for k in system.absent(point.position) if k >= inputs and barren[k - inputs]]
        kept = [k for k in range(inputs) if k not in absent and conditions.name(k) not in conditions.held]
        direct, parts = np.zeros((size, size)), []
        direct[:states, :inputs] = change[0]
        self.poles: list[float] = []
        self.lifespan = 0.0
        for index, trajectories in enumerate(system.trajectories(point)):
            own = np.arange(first, first := first + len(trajectories))
            if inputs + index in absent:
                continue
            kept += list(own)
            direct[own, :inputs] = arrivals[index][0]
            rows = np.zeros((size, len(own) + len(impacts) + inputs - states))
            rows[own, : len(own)] = np.eye(len(own))
            rows[:states, len(own) : len(own) + len(impacts)] = change[1]
            rows[states:inputs, len(own) + len(impacts) :] = np.eye(inputs - states)
            plastic = np.where(np.arange(rows.shape[1]) < len(own), *PLASTICITY[plasticity])
            for kind, trajectory in enumerate(trajectories):
                columns = np.zeros((1 + inputs, size))
                columns[0, own[kind]] = 1.0
                columns[1:, :inputs] = list(births.values())[own[kind] - inputs] * np.eye(inputs)
                life = Linearised(trajectory, birth_slopes[index][0][kind])
                parts += [_Part(rows * (plastic == p), life.response(bool(p)), columns) for p in np.unique(plastic)]
                last = parts[-1].response
                if last.tail is not None and not len(last.widths):
                    self.poles.append(-last.tail.decay[0, 0])
                self.lifespan = max(self.lifespan, trajectory.ages[-1])
        for part in parts:
            direct += part.rows @ part.response.direct @ part.columns
        self.escape_rates = {
            structure.environment[k]: float(direct[k, k]) for k in range(states) if k in kept and change[1][k].any()
        }
        """For each state that individuals act on, the rate at which a disturbance grows if they stay as they are."""
        self._parts = [_Part(rows[kept], response, columns[:, kept]) for rows, response, columns in parts]
        self._dynamic = np.array(kept, int) < states
        self._constant = np.diag(1.0 - self._dynamic) - direct[np.ix_(kept, kept)]
        self.floor = max((part.response.floor for part in parts), default=-np.inf)
        self.lifespan = self.lifespan or 1 / (np.abs(self.immediate_roots).max(initial=0.0) or 1.0)

    @functools.cached_property
    def immediate_roots(self) -> np.ndarray:
        """The roots of the function without R, which gives its behaviour far from the origin."""
        fast, slow, matrix = ~self._dynamic, self._dynamic, self._constant
        settled = np.linalg.solve(matrix[np.ix_(fast, fast)], matrix[np.ix_(fast, slow)])
        reduced = matrix[np.ix_(slow, slow)] - matrix[np.ix_(slow, fast)] @ settled
        return np.concatenate([np.linalg.eigvals(-reduced), self.poles]).astype(complex)

    def _immediate(self, rates: np.ndarray) -> np.ndarray:
        return self._constant + rates[:, None, None] * np.diag(self._dynamic)

    def _delayed(self, rates: np.ndarray) -> Any:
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
