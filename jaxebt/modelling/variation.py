"""A parameter that varies among newborns, built from kinds of newborn."""

import dataclasses
import operator
from collections.abc import Callable, Mapping
from typing import TypeVar

import jax.numpy as jnp
import numpy as np

from jaxebt._types import Floats, Scalar
from jaxebt.errors import ModelError, as_count, unknown
from jaxebt.modelling.life import NEWBORN
from jaxebt.modelling.model import Model, Population, Values
from jaxebt.modelling.parameters import parameter, replaced
from jaxebt.modelling.views import Environment, Individual

Class = TypeVar("Class", bound=type[Population])
Method = Callable[..., object]

_DISTRIBUTIONS = ("lognormal", "loglogistic")
_OF_AN_INDIVIDUAL = (
    *("thresholds", "lethal_thresholds", "after_crossing", "growth", "mortality", "impact", "observables", "sums"),
    *("interaction", "threshold_survival", "crossings", "spawning_mortality", "after_spawning", "moult"),
)
_OF_OFFSPRING = ("fecundity", "clutch", "moult_clutch")
_OF_EVERYONE = ("derived", "environment", "summary")


def varying(
    name: str, *, sd: float = 0.2, classes: int = 7, distribution: str = "lognormal"
) -> Callable[[Class], Class]:
    """A decorator for a model or population: each newborn draws its own value of a parameter, and keeps it for life.

    The parameter becomes the median, and the new parameter `<name>_sd` is the standard deviation of its logarithm.
    The value is not inherited. Founders vary likewise, and `simulate_individual` follows the median animal.

    Args:
        name: A parameter that only the rates of an individual read.
        sd: The default of `<name>_sd`.
        classes: An odd number of equally common values. A run's cost grows in proportion.
        distribution: "lognormal" or "loglogistic".

    Returns:
        What turns a class into one with that variation. An individual's `<name>_score` counts its standard deviations.

    Raises:
        InputError: If the class has no such parameter, or a setting is wrong.

    Example:
        >>> @jaxebt.varying("maturation_length", sd=0.1)
        ... class Uneven(jaxebt.models.DaphniaPulex):
        ...     pass
        >>> float(jaxebt.Scenario(Uneven(), end=50).value("maturation_length_sd"))
        0.1
    """
    if distribution not in _DISTRIBUTIONS:
        raise unknown("distribution", distribution, _DISTRIBUTIONS)
    if as_count("classes", classes, 3, 99) % 2 == 0:
        raise ModelError(f"'classes' is {classes}, but must be odd, so that one of them is the median.")

    def decorated(base: Class) -> Class:
        known = [field.name for field in dataclasses.fields(base) if not field.metadata.get("static")]
        if name not in known:
            raise unknown("parameter", name, known)
        spread = parameter(sd, "", f"Standard deviation of log {name} among newborns", at_least=0)
        body = {"__module__": base.__module__, "__qualname__": base.__qualname__, "__doc__": base.__doc__}
        fields = {"__annotations__": {f"{name}_sd": float}, f"{name}_sd": spread, "_variants": classes * base._variants}
        return type(base)(
            base.__name__, (base,), body | fields | _Trait(base, name, _scores(classes, distribution)).methods()
        )  # type: ignore[misc]

    return decorated


def _scores(classes: int, distribution: str) -> Floats:
    """The mean of each class, with the median first, scaled to a variance of 1."""
    from scipy.special import logit, ndtri

    shares = (np.arange(1000 * classes) + 0.5) / (1000 * classes)
    means = (ndtri if distribution == "lognormal" else logit)(shares).reshape(classes, -1).mean(axis=1)
    return np.roll((means - means[::-1]) / (means - means[::-1]).std(), -(classes // 2))


@dataclasses.dataclass(frozen=True)
class _Trait:
    base: type[Population]
    name: str
    scores: Floats

    @property
    def state(self) -> str:
        return f"{self.name}_score"

    def methods(self) -> dict[str, Method]:
        makers: dict[str, Callable[[str], Method]] = dict.fromkeys(_OF_AN_INDIVIDUAL, self.of_an_individual)
        makers |= dict.fromkeys(_OF_OFFSPRING, self.of_offspring) | dict.fromkeys(_OF_EVERYONE, self.of_everyone)
        makers |= {"immigration": self.immigration, "offspring_state": self.offspring_state}
        written = [name for name in makers if getattr(self.base, name, None) not in (None, getattr(Model, name))]
        return {name: makers[name](name) for name in written} | {
            "birth_state": self.birth_state(),
            "growth": self.growth(),
        }

    def own(self, model: Population, score: Scalar) -> Population:
        factor = jnp.exp(getattr(model, f"{self.name}_sd") * score)
        return replaced(model, {self.name: getattr(model, self.name) * factor})

    def for_each(self, by_kind: Values, value: Callable[[object], object]) -> Values:
        return {f"{kind} {k + 1}": value(each) for kind, each in by_kind.items() for k in range(len(self.scores))}

    def kinds(self, model: Population, env: Environment) -> Values:
        states = self.base.birth_state(model, env)
        return states if states and all(isinstance(each, Mapping) for each in states.values()) else {NEWBORN: states}

    def shared_out(self, model: Population, env: Environment, young: object) -> Values:
        if not isinstance(young, Mapping):
            kinds = list(self.kinds(model, env))
            if len(kinds) > 1:
                return young  # type: ignore[return-value]  # it is 0, or the dry run objects
            young = {kinds[0]: young}
        return self.for_each(young, lambda each: each / len(self.scores))  # type: ignore[operator]

    def blind(self, model: Population, what: str, action: Callable[[Population], object]) -> object:
        """The result of something that must not read the parameter, since it has one value for everyone."""
        found = action(model)
        try:
            action(replaced(model, {self.name: None}))
        except (TypeError, ValueError) as error:
            raise ModelError(
                f"'{self.name}' varies among individuals, but {type(model).__name__}.{what} reads it for all of them. "
                "Move that into the individual's own rates, or vary another parameter."
            ) from error
        return found

    def of_an_individual(self, name: str) -> Method:
        return lambda model, i, *more: getattr(self.base, name)(self.own(model, i[self.state]), i, *more)

    def of_offspring(self, name: str) -> Method:
        return lambda model, i, env: self.shared_out(model, env, self.of_an_individual(name)(model, i, env))

    def of_everyone(self, name: str) -> Method:
        return lambda model, *views: self.blind(model, name, lambda each: getattr(self.base, name)(each, *views))

    def immigration(self, _: str) -> Method:
        return lambda model, env: self.shared_out(model, env, self.base.immigration(model, env))

    def offspring_state(self, name: str) -> Method:
        def method(model: Population, i: Individual, env: Environment) -> Values:
            states: Values = self.of_an_individual(name)(model, i, env)  # type: ignore[assignment]
            by_kind = states and all(isinstance(each, Mapping) for each in states.values())
            return self.for_each(states, lambda each: each) if by_kind else states

        return method

    def growth(self) -> Method:
        return lambda model, i, env: {**self.of_an_individual("growth")(model, i, env), self.state: 0.0}  # type: ignore[dict-item]

    def birth_state(self) -> Method:
        def method(model: Population, env: Environment) -> Values:
            for field in (field for field in dataclasses.fields(model) if "constant" in field.metadata):
                if getattr(model, field.name) is None:  # in the dry run
                    self.blind(model, field.metadata["constant"], operator.attrgetter(field.metadata["constant"]))
            each = [self.kinds(self.own(model, score), env) for score in self.scores]
            return {
                f"{kind} {k + 1}": {**each[k][kind], self.state: float(score)}
                for kind in each[0]
                for k, score in enumerate(self.scores)
            }

        return method
