"""The whole state of a population and its environment at one time."""

import equinox as eqx
import jax


class Cohorts(eqx.Module):
    """One population's slots. A cohort is a short segment in state space, from mean - spread to mean + spread."""

    number: jax.Array  # counting those past a lethal threshold
    alive: jax.Array  # the share not yet past one
    mean: dict[str, jax.Array]
    spread: dict[str, jax.Array]


class State(eqx.Module):
    """Where a run ended, as its result's `final_state`. `scenario.continued_from(state)` goes on from it.

    Attributes:
        time: The end of that run.
        environment: The states of the environment then, by name.
        cycle: The run's cohort cycle, which a continued run keeps.

    Example:
        >>> jaxebt.simulate(jaxebt.example("prey_escape")).final_state.time
        200.0
    """

    time: float = eqx.field(static=True)
    environment: dict[str, jax.Array]
    previous: dict[str, jax.Array]  # the environment one cycle earlier
    cohorts: dict[str, Cohorts]  # by population; the only one is called ""
    trains: tuple[tuple[int, ...], ...] = eqx.field(static=True)  # by population, the slots of each train
    history: dict[str, jax.Array]  # the remembered past; empty for most models
    cycle: float | None = eqx.field(static=True, default=None)  # None in states of the first format
