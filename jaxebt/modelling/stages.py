"""Stage-structured models (Nisbet 1982), written against the methods of `Model`.

Every stage that ends has three states: its `development` from 0 to 1, and the `time` and `hazard` since entering it.
"""

import dataclasses
import functools
import weakref
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import get_opaque_trace_state

from jaxebt._types import Scalar
from jaxebt.errors import ModelError
from jaxebt.modelling.model import Model, Values
from jaxebt.modelling.rates import call, label, scalars
from jaxebt.modelling.views import Environment, Individual, Named

_WELL_PAST = 2.0  # the development of a stage that an inoculated animal skipped


@dataclasses.dataclass(frozen=True)
class Stage:
    """One stage's rates at one moment. They are the same for all its members.

    Args:
        name: Under which a run reports its number.
        duration: How long it lasts. The last stage may have no end.
        growth: In place of a duration, the rate at which its members progress.
        increment: The progress that ends the stage.
        mortality: The death rate.

    Raises:
        ModelError: The name is not one word, or the stage has both kinds of end.

    Example:
        >>> larvae = jaxebt.Stage("larvae", growth=0.5, increment=5.0, mortality=0.1)
    """

    name: str
    _: dataclasses.KW_ONLY
    duration: Scalar | None = None
    growth: Scalar | None = None
    increment: Scalar | None = None
    mortality: Scalar = 0.0
    fecundity: Scalar | None = None
    """Newborns per member and unit of time. They enter the first stage."""
    impact: Values = dataclasses.field(default_factory=dict)
    """What one member does to the environment."""
    inoculation: Scalar | None = None
    """Animals per unit of time that arrive from outside at the start of this stage."""

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name.isidentifier()):
            raise ModelError(f"A stage is called {self.name!r}. Give it a name of letters, digits and underscores.")
        if (self.growth is None) != (self.increment is None) or not (self.duration is None or self.growth is None):
            raise ModelError(f"Give the stage '{self.name}' either a 'duration', or both 'growth' and 'increment'.")
        for key in ("duration", "increment"):
            if isinstance(value := getattr(self, key), int | float) and not value > 0:
                raise ModelError(f"The '{key}' of the stage '{self.name}' is {value:g}, but must be > 0.")


def _ends(stage: Stage) -> bool:
    return stage.duration is not None or stage.growth is not None


def _speed(stage: Stage) -> Scalar:
    gain, needed = (1.0, stage.duration) if stage.growth is None else (stage.growth, stage.increment)
    assert needed is not None
    return gain / jnp.where(needed > 0, needed, jnp.nan)


class _Blank:
    """Stands in for `env` where only the stages' names matter, and their numbers are not known yet."""

    def __init__(self) -> None:
        self._reads: set[str] = set()

    def __getattr__(self, name: str) -> Any:
        self._reads.add(name)
        return jnp.ones(())

    __getitem__ = __getattr__

    def delayed(self, name: str, *_: Any, **__: Any) -> Any:
        return self[name]

    average = delayed


class _Durations(dict):
    """Reads an individual's time in a stage only on demand: cohorts cannot merge while they differ in what is read."""

    def __init__(self, i: Any, names: Sequence[str]) -> None:
        super().__init__(dict.fromkeys(names))
        self._i = i

    def __getitem__(self, name: str) -> Any:
        return self._i[f"{name}_time"]


class StageModel(Model):
    """A life that is a list of stages. Write `stages`, and the environment's methods as for any `Model`.

    It reports each stage's number under its name, with `<name>_recruitment`. A stage that ends also has
    `<name>_maturation`, and the `<name>_duration` and `<name>_survival` of those who leave it (0 while nobody does).
    `Cohort(10, kind=name)` is ten animals at the start of a stage.

    Example:
        >>> class Fly(jaxebt.StageModel):
        ...     def stages(self, env):
        ...         return [jaxebt.Stage("eggs", duration=3), jaxebt.Stage("adults", mortality=0.2, fecundity=2)]
        >>> "eggs_maturation" in jaxebt.Scenario(Fly(), end=30, cohorts=jaxebt.Cohort(10, kind="adults")).observables
        True
    """

    def stages(self, env: Environment) -> Sequence[Stage]:
        """The stages in the order of life. `env.<name>` is the number of animals in a stage."""
        raise ModelError(f"{type(self).__name__} needs the method `stages(self, env)`, returning a list of Stage.")

    def maturation_survival(self, duration: Named) -> Values:
        """`{stage: share}` that survives leaving a stage, after having spent `duration.<stage>` in it."""
        return {}

    def birth_state(self, env: Environment) -> Values:
        names, ending = _outline(self).names, _outline(self).ending

        def start(first: int) -> Values:
            done = {f"{name}_development": _WELL_PAST * (place < first) for place, name in enumerate(ending)}
            skipped = {f"{name}_entered": 1.0 * (names.index(name) >= first) for name in _outline(self).risky}
            return done | skipped | {f"{name}_{state}": 0.0 for name in ending for state in ("time", "hazard")}

        return {name: start(place) for place, name in enumerate(names)}

    def thresholds(self, i: Individual, env: Environment) -> Values:
        return {f"past_{name}": i[f"{name}_development"] - 1 for name in _outline(self).ending}

    def growth(self, i: Individual, env: Environment) -> Values:
        outline = _outline(self)
        rates: dict[str, Scalar] = dict.fromkeys(self.birth_state(env)[outline.names[0]], 0.0)
        for stage in _shared_stages(self, env)[: len(outline.ending)]:
            name, past = stage.name, i[f"past_{stage.name}"]
            # What is read only on leaving the stage runs on: without a kink there, its report is more exact.
            rates[f"{name}_hazard"] = stage.mortality
            rates[f"{name}_time"] = 0.0 if past and name in outline.risky else 1.0
            if not past:
                return rates | {f"{name}_development": _speed(stage)}
        return rates

    def mortality(self, i: Individual, env: Environment) -> Any:
        return (self._stage_of(i, env) or _shared_stages(self, env)[-1]).mortality

    def fecundity(self, i: Individual, env: Environment) -> Any:
        stage = self._stage_of(i, env)
        return {} if stage is None or stage.fecundity is None else {_outline(self).names[0]: stage.fecundity}

    def impact(self, i: Individual, env: Environment) -> Values:
        stage = self._stage_of(i, env)
        return {} if stage is None else stage.impact

    def immigration(self, env: Environment) -> Any:
        return {stage.name: stage.inoculation for stage in _shared_stages(self, env) if stage.inoculation is not None}

    def observables(self, i: Individual, env: Environment) -> Values:
        return {name: name == self._name_of(i) for name in _outline(self).names}

    def sums(self, i: Individual, env: Environment) -> Values:
        return {name: name == self._name_of(i) for name in _outline(self).counted}

    def threshold_survival(self, i: Individual, env: Environment) -> Any:
        share = 1.0
        for name, passing in _passing(self, i, _outline(self).ending).items():
            if i[f"past_{name}"]:
                share = share * (1 - i[f"{name}_entered"] * (1 - passing))
        last = _outline(self).names[-1]
        return 0.0 if last in _outline(self).ending and i[f"past_{last}"] else share

    def crossings(self, i: Individual, env: Environment) -> Mapping[str, tuple[str, Any]]:
        """Sums over those who leave a stage, which `summary` turns into the reports of the same names."""
        found: dict[str, tuple[str, Any]] = {}
        passing, names = _passing(self, i, _outline(self).ending), _outline(self).names
        for place, name in enumerate(_outline(self).ending):
            values = {
                f"{name}_maturation": 1.0,
                f"{name}_duration": i[f"{name}_time"],
                f"{name}_survival": jnp.exp(-i[f"{name}_hazard"]),
            }
            values |= {f"{following}_recruitment": passing.get(name, 1.0) for following in names[place + 1 :][:1]}
            found |= {key: (f"past_{name}", value) for key, value in values.items()}
        return found

    def summary(self, observed: Any, env: Any) -> Values:
        reports, arrivals = {}, self.immigration(env)
        for place, name in enumerate(_outline(self).names):
            own = observed[f"{name}_recruitment"] if place else observed.birth_rate
            reports[f"{name}_recruitment"] = own + arrivals.get(name, 0.0)
        for name in _outline(self).ending:
            leaving = observed[f"{name}_maturation"]
            some = leaving > jnp.finfo(jnp.result_type(float)).tiny ** 0.4  # the gradient squares the divisor
            for key in (f"{name}_duration", f"{name}_survival"):
                reports[key] = jnp.where(some, observed[key] / jnp.where(some, leaving, 1), 0)
        return reports

    def _name_of(self, i: Any) -> str | None:
        """None beyond the end of the last stage."""
        outline = _outline(self)
        return next((name for name in outline.names if name not in outline.ending or not i[f"past_{name}"]), None)

    def _stage_of(self, i: Individual, env: Environment) -> Stage | None:
        name = self._name_of(i)
        return next((stage for stage in _shared_stages(self, env) if stage.name == name), None)


class _Outline(NamedTuple):
    """Names of stages."""

    names: tuple[str, ...]
    ending: tuple[str, ...]
    risky: tuple[str, ...]  # not all survive leaving them
    counted: tuple[str, ...]  # some rate reads their numbers


def _outline(model: StageModel) -> _Outline:
    leaves, tree = jax.tree.flatten(model)
    return _traced_outline(tree, tuple(np.shape(leaf) for leaf in leaves))


@functools.lru_cache(maxsize=256)
def _traced_outline(tree: Any, shapes: tuple) -> _Outline:
    found = []

    def explore() -> None:
        model, blank = jax.tree.unflatten(tree, map(jnp.ones, shapes)), _Blank()
        stages = _stages(model, blank)
        names, ending = tuple(each.name for each in stages), tuple(each.name for each in stages if _ends(each))
        risky = tuple(_passing(model, _Blank(), ending))
        found.append(_Outline(names, ending, risky, tuple(name for name in names if name in blank._reads)))

    jax.eval_shape(explore)
    return found[0]


def _stages(model: StageModel, env: Any) -> Sequence[Stage]:
    where, stages = label(model, "stages"), call(model, "stages", env)
    if not (isinstance(stages, list | tuple) and stages and all(isinstance(each, Stage) for each in stages)):
        raise ModelError(f"{where} must return a list of one or more jaxebt.Stage.")
    names = [stage.name for stage in stages]
    for place, stage in enumerate(stages):
        if stage.name in names[:place]:
            raise ModelError(f"{where} has two stages called '{stage.name}'. Rename one.")
        if place < len(stages) - 1 and not _ends(stage):
            raise ModelError(
                f"In {where}, nobody can leave the stage '{stage.name}'. "
                "Give it a 'duration', or 'growth' and 'increment'."
            )
    return stages


_LATEST: weakref.WeakKeyDictionary[Any, tuple] = weakref.WeakKeyDictionary()


def _shared_stages(model: StageModel, env: Any) -> Sequence[Stage]:
    """Every side of every threshold asks for the stages. Tracing them once for all cuts the time to compile."""
    trace = get_opaque_trace_state()
    if env not in _LATEST or _LATEST[env][0] is not model or _LATEST[env][1] != trace:
        _LATEST[env] = (model, trace, _stages(model, env))
    return _LATEST[env][2]


def _passing(model: StageModel, i: Any, ending: Sequence[str]) -> Values:
    duration = Named("duration", _Durations(i, ending))
    return scalars(label(model, "maturation_survival"), call(model, "maturation_survival", duration), ending)
