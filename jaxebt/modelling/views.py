"""The objects that a model's methods receive."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from jaxebt._types import Scalar
from jaxebt.errors import suggest

if TYPE_CHECKING:
    from jaxebt.modelling.rewriting.programs import Setting


class UnknownName(AttributeError):
    """A model read a name that does not exist, or that is not known yet at that point."""


class Undecided(BaseException):
    """Raised when a model first reads a threshold. Not an `Exception`, so that model code cannot catch it."""

    def __init__(self, key: tuple[str, str]) -> None:
        self.key = key


Sides = Mapping[tuple[str, str], bool]


class Named:
    """Values as attributes, or by `view["name"]`. Notes each name that is read in `reads`."""

    def __init__(self, label: str, values: Mapping[str, Any], reads: set[str] | None = None) -> None:
        self._label, self._values = label, values
        self._reads = set() if reads is None else reads

    def _known(self) -> list[str]:
        return list(self._values)

    def __getitem__(self, name: str) -> Any:
        if name not in self._values:
            raise UnknownName(f"{self._label}.{name} is not available here. {suggest(name, self._known())}")
        self._reads.add(name)
        return self._values[name]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]


Recall = Callable[[str, Scalar, Scalar, Scalar | None], Scalar]  # name, its value now, lag, window or None


class Environment(Named):
    """The environment now and in the past. Without `recall` it has always been as it is now."""

    def __init__(
        self,
        values: Mapping[str, Any],
        recall: Recall | None = None,
        reads: set[str] | None = None,
        setting: "Setting | None" = None,
    ) -> None:
        super().__init__("env", values, reads)
        self._recall, self._setting = recall, setting

    def delayed(self, name: str, lag: Scalar) -> Scalar:
        """The value of a state or derived quantity, `lag` ago."""
        now = self[name]
        return now if self._recall is None else self._recall(name, now, lag, None)

    def average(self, name: str, window: Scalar, lag: Scalar = 0.0) -> Scalar:
        """The mean of a state or derived quantity over the `window` that ended `lag` ago."""
        now = self[name]
        return now if self._recall is None else self._recall(name, now, lag, window)


def extended(env: Environment, values: Mapping[str, Any]) -> Environment:
    return Environment({**env._values, **values}, env._recall, env._reads, env._setting)


def values_of(view: Named) -> Mapping[str, Any]:
    return view._values


class Individual(Named):
    """An individual's states, and on which side of each threshold it is."""

    def __init__(
        self,
        label: str,
        values: Mapping[str, Any],
        thresholds: tuple[str, ...] = (),
        sides: Sides | None = None,
        reads: set[str] | None = None,
    ) -> None:
        super().__init__(label, values, reads)
        self._thresholds, self._sides = thresholds, sides or {}

    def _known(self) -> list[str]:
        return [*self._values, *self._thresholds]

    def __getitem__(self, name: str) -> Any:
        if name not in self._thresholds:
            return super().__getitem__(name)
        self._reads.add(name)
        if (self._label, name) not in self._sides:
            raise Undecided((self._label, name))
        return self._sides[self._label, name]
