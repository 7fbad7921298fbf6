"""A sweep whose runs are replicates of whole individuals."""

import dataclasses
from typing import Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxebt.batch.summaries import Custom, Member, Statistics
from jaxebt.engine.status import Status
from jaxebt.errors import as_count
from jaxebt.modelling.parameters import POSITIVE, as_float, replaced
from jaxebt.scenario.scenario import Scenario, unit_of
from jaxebt.simulation.stochastic.capacity import capacity_for, capacity_limit, peak_density
from jaxebt.simulation.stochastic.simulate import MAX_REPLICATES, simulate_stochastic


@dataclasses.dataclass(frozen=True)
class Replication:
    """Every parameter set has the same seed, so its replicates are those that `simulate_stochastic` gives."""

    volume: float
    replicates: int
    seed: int
    capacity: int = dataclasses.field(default=1, repr=False)  # it changes no result

    @classmethod
    def of(cls, typical: Scenario, volume: float, replicates: int, seed: int) -> Self:
        volume, replicates = as_float("volume", volume, POSITIVE), as_count("replicates", replicates, 1, MAX_REPLICATES)
        seed = as_count("seed", seed, 0, 2**32 - 1)
        return cls(volume, replicates, seed, capacity_for(typical, volume * peak_density(typical)))

    def enlarged(self, scenario: Scenario) -> Self | None:
        """For the sets that outgrew their arrays; None at the limit."""
        capacity = min(4 * self.capacity, capacity_limit(scenario))
        return dataclasses.replace(self, capacity=capacity) if capacity > self.capacity else None

    def results(
        self, scenario: Scenario, summary: Statistics | Custom, skipped: int
    ) -> tuple[Int[Array, ""], dict[str, Array]]:
        """The status and results of one parameter set. It fails if any replicate does."""
        run = simulate_stochastic(scenario, self.volume, self.replicates, self.seed, capacity=self.capacity)
        worst = jnp.max(jnp.where(run.status == Status.CAPACITY, Status.OK, run.status))
        status = jnp.where(worst == Status.OK, jnp.max(run.status), worst)
        times, kept = run.times[skipped:], {name: run[name][:, skipped:] for name in scenario.observables}
        if isinstance(summary, Custom):
            return status, summary(replaced(run, {"scenario": run.scenario.with_times(times), "observables": kept}))
        order: list[str] = []  # JAX would sort a dict by name

        def of_replicate(observables: dict[str, Array]) -> list[Array]:
            found = summary(Member(scenario, times, observables, None))
            order[:] = found
            return list(found.values())

        each = jax.vmap(of_replicate)(kept)
        by_name = dict(zip(order, each, strict=True))
        results = {name: (jnp.nanmean if name == "period" else jnp.mean)(values) for name, values in by_name.items()}
        results |= {f"{name}_mean_sd": jnp.std(by_name[f"{name}_mean"], ddof=1) for name in summary.observables}
        for name in run.extinction_times:
            when, prefix = run.extinction_time(name), "" if name == "total" else f"{name}."
            results[f"{prefix}extinction_probability"] = jnp.mean(jnp.where(jnp.isfinite(when), 1.0, 0.0))
            results[f"{prefix}extinction_time"] = jnp.nanmedian(jnp.where(jnp.isfinite(when), when, jnp.nan))
        return status, results

    def units(self, scenario: Scenario, summary: Statistics | Custom) -> dict[str, str]:
        usual = summary.units(scenario)
        spreads = {f"{name}_sd": unit for name, unit in usual.items() if name.endswith("_mean")}
        return usual | spreads | ({"extinction_time": unit_of(scenario.model, "time")} if usual else {})
