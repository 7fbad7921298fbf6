"""The parameters that evolve: where they lie among a scenario's numbers, and whose they are."""

import dataclasses
import functools
from collections.abc import Iterable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Var

from jaxebt._types import Floats
from jaxebt.analysis.life_history.inputs import Packing, structure_in
from jaxebt.analysis.steady_state.system import Axis
from jaxebt.errors import InputError, unknown
from jaxebt.modelling.model import Model
from jaxebt.modelling.parameters import Parameter, as_float, declarations_of, parameters_of
from jaxebt.modelling.rates import Life

_MARGIN = 1e-9  # how near a trait may come to an end that its range leaves out, relative to its size


@dataclasses.dataclass(frozen=True)
class Trait:
    """One number of one population's individuals."""

    name: str
    place: int  # among the numbers
    population: int
    declared: Parameter
    low: float
    high: float
    typical: float  # a size by which to measure it where it is near zero


def traits_in(packing: Packing, numbers: Floats, names: str | Iterable[str]) -> tuple[Trait, ...]:
    """A parameter that is a list gives one trait an entry, and `"name[2]"` is one of these."""
    model, lives = packing.places().model, structure_in(packing).lives
    places, declared = parameters_of(model), declarations_of(model)
    entries = {name: _entries(name, own) for name, own in places.items()}
    owner = {entry: name for name, own in entries.items() for entry in own}
    listed = [names] if isinstance(names, str) else list(names) if isinstance(names, Iterable) else []
    if not listed or not all(isinstance(name, str) for name in listed):
        raise InputError(f"Name one or more traits. Choose from: {', '.join(selectable(packing))}.")
    traits = []
    for name in listed:
        if name not in places and name not in owner:
            raise unknown("trait", name, [*places, *owner])
        parameter = owner.get(name, name)
        readers = [index for index, life in enumerate(lives) if parameter in _read_by(packing, life)]
        if not readers:
            raise InputError(
                f"'{name}' cannot evolve: only the environment, or an individual's effect on it, depends on that "
                f"parameter, so a mutant would fare like everyone else. Choose from: {', '.join(selectable(packing))}."
            )
        if len(readers) > 1:
            shared = " and ".join(lives[index].name for index in readers)
            raise InputError(f"'{name}' acts on both {shared}. Give each population its own parameter.")
        rule = declared[parameter]
        for entry, place in entries[parameter].items():
            if name in (entry, parameter):
                width = rule.high - rule.low
                size = abs(float(numbers[place])) or (width if np.isfinite(width) else 1.0)
                low, high = rule.low + _MARGIN * size * (not rule.low_included), rule.high
                high -= _MARGIN * size * (not rule.high_included)
                traits.append(Trait(entry, place, readers[0], rule, low, high, 0.1 * size))
    if len({trait.place for trait in traits}) < len(traits):
        raise InputError("A trait is named twice. List each once.")
    return tuple(traits)


def selectable(packing: Packing) -> list[str]:
    """The parameters on which an individual's own survival or offspring depend."""
    read = {name for life in structure_in(packing).lives for name in _read_by(packing, life)}
    return [name for name in parameters_of(packing.places().model) if name in read]


def axis_of(name: str, place: int, declared: Parameter, between: Sequence[float], log: bool) -> Axis:
    if np.shape(between) != (2,):
        raise InputError(f"The range of '{name}' must be two numbers, as in (0.8, 1.2).")
    low, high = sorted(as_float(name, end, declared) for end in between)
    if low == high or (log and low <= 0):
        raise InputError(f"The range of '{name}' needs two different numbers, above 0 if it is logarithmic.")
    return Axis(name, place, low, high, bool(log))


def _entries(name: str, places: Floats) -> dict[str, int]:
    if not np.ndim(places):
        return {name: int(places)}
    return {f"{name}[{index}]": int(place) for index, place in enumerate(np.ravel(places))}


@functools.lru_cache(maxsize=64)
def _read_by(packing: Packing, life: Life) -> frozenset[str]:
    """The parameters that reach an individual's own fate, directly or through `derived`."""
    setting, structure = packing.places()._replace(size_classes={}), structure_in(packing)

    def fate(model: Model, inputs: jax.Array) -> list[jax.Array]:
        own = setting._replace(model=model)
        individual = own.individual(life, own.environment(inputs))
        births = individual.birth_states()
        x, sides = births[0], individual.distances(births[0]) > 0
        changes = [
            individual.rates.crossed(name, individual.named(x), individual.shares(x, sides)) for name, _ in life.changes
        ]
        rates = individual.growth(x, sides), individual.number("mortality", x, sides)
        return jax.tree.leaves((births, sides, changes, rates, individual.offspring("fecundity", x, sides)))

    model = jax.tree.map(lambda places: jax.ShapeDtypeStruct(np.shape(places), float), setting.model)
    inputs = jax.ShapeDtypeStruct((len(structure.environment) + len(structure.sums),), jnp.result_type(float))
    program = jax.make_jaxpr(fate)(model, inputs).jaxpr
    needed = {each for each in program.outvars if isinstance(each, Var)}
    for step in reversed(program.eqns):
        if needed.intersection(step.outvars):
            needed.update(each for each in step.invars if isinstance(each, Var))
    read = jax.tree.unflatten(jax.tree.structure(model), [each in needed for each in program.invars[:-1]])
    return frozenset(name for name, is_read in parameters_of(read).items() if is_read)
