"""All that the engine can learn from a model's class, as text. It changes with any file that the model draws on."""

import dataclasses
import hashlib
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

from jaxebt.modelling.model import Model, Population
from jaxebt.modelling.parameters import declarations_of
from jaxebt.modelling.rates import Rates, Scalars, environment_rates, overrides, summarise
from jaxebt.modelling.rewriting.programs import Rewritten
from jaxebt.modelling.structure import Structure, initial_environment, observe_environment, structure_of
from jaxebt.modelling.views import extended, values_of

_SETTINGS = (*Population.__annotations__, *Model.__annotations__)
_METHODS = {
    Rates.number: ("mortality", "spawning_mortality", "threshold_survival"),
    Rates.offspring: ("fecundity", "clutch", "moult_clutch"),
    Rates.contribution: ("impact", "sums", "observables"),
    Rates.jump: ("moult", "after_spawning"),
}


def fingerprint(model: Model) -> str:
    """The values of its parameters do not count."""
    structure = structure_of(model)
    owners = [model, *(life.population(model) for life in structure.lives)]
    facts = [
        json.dumps(dataclasses.asdict(dataclasses.replace(structure, rewritten=None)), default=sorted),  # type: ignore[arg-type]
        sorted(structure.rewritten.switches),
        [[getattr(owner, name, None) for name in _SETTINGS] for owner in owners],
        [[overrides(owner, name) for name in vars(Population) if _is_method(name)] for owner in owners],
        declarations_of(model),
    ]
    traced = jax.jit(lambda *given: _everything(structure, *given)).trace(model, np.zeros((), jnp.result_type(float)))
    lowered, digest = lowered_with_digest(traced)
    return json.dumps(facts, default=_in_full) + str(lowered.out_tree) + digest


def lowered_with_digest(traced: jax.stages.Traced) -> tuple[jax.stages.Lowered, str]:
    """The digest covers the program's tables of numbers, which newer versions of JAX leave out of its text."""
    lowered = traced.lower()
    digest = hashlib.sha256(lowered.as_text().encode())
    for table in _constants(traced.jaxpr):
        digest.update(np.asarray(jax.random.key_data(table) if _is_key(table) else table).tobytes())
    return lowered, digest.hexdigest()


def _constants(program: ClosedJaxpr | Jaxpr) -> Iterator[Any]:
    yield from getattr(program, "consts", ())
    results = getattr(program, "jaxpr", program).outvars
    read = (each for equation in program.eqns for each in equation.invars)
    yield from (each.val for each in (*read, *results) if isinstance(each, Literal))
    for setting in jax.tree.leaves([equation.params for equation in program.eqns]):
        if isinstance(setting, ClosedJaxpr | Jaxpr):
            yield from _constants(setting)


def _is_key(value: object) -> bool:
    return isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key)


def _is_method(name: str) -> bool:
    return not name.startswith("_") and callable(getattr(Population, name))


def _in_full(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else repr(value)


def _everything(structure: Structure, model: Model, seed: jax.Array) -> list[Any]:
    """The result of every method, from inputs that all differ."""
    found: list[Any] = []
    places: dict[tuple[str, str], int] = defaultdict(lambda: 2 + len(places))

    def inputs(group: str, names: Iterable[str]) -> Scalars:
        return {name: seed * jnp.asarray(places[group, name], seed.dtype) for name in names}

    def recall(name: str, now: Any, lag: Any, window: Any) -> Any:
        found.append((now, lag, window))
        return inputs(f"past {len(found)}", [name])[name]

    env = observe_environment(
        model, seed, inputs("env", structure.environment), recall, programs=Rewritten()
    )  # as written
    found.append((initial_environment(model), dict(values_of(env))))
    env = extended(env, inputs("env", structure.sums))
    found.append(environment_rates(model, structure.environment, env, inputs("impact", structure.impacts)))
    found.append(summarise(model, inputs("observed", structure.observables), env))
    everyone = [Rates(life.population(model), life, env) for life in structure.lives]

    def individual(role: str, rates: Rates) -> tuple[Scalars, Scalars]:
        life = rates.life
        names = (*life.states, "age", *life.counters, *life.interactions)
        return inputs(life.prefixed(role), names), inputs(life.prefixed(role), life.thresholds)

    for rates in everyone:
        x, shares = individual("i", rates)
        found += [rates.birth_states(), rates.immigration(), rates.growth(x, shares)]
        found += [rates.distances(name, x) for name in ("thresholds", "lethal_thresholds")]
        found += [evaluate(rates, name, x, shares) for evaluate, names in _METHODS.items() for name in names]
        found += [rates.inheritance(x, shares), rates.crossings(x, shares)]
        found += [rates._blend("after_crossing", x, shares, lambda _, changes: dict(changes))]
        found += [rates.interaction(x, shares, them, *individual("other", them)) for them in everyone]
    return found
