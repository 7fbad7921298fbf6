"""The objects that a model's methods receive, and the blending of both sides of a threshold."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import jax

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


def blend(evaluate: Callable[[Sides], Any], shares: Mapping[str, Mapping[str, Any]]) -> Any:
    """Run `evaluate` once for each combination of the thresholds that it reads, and weigh the results.

    `shares[label][threshold]` is the share past a threshold. A bool selects one side without tracing the other.
    """

    def explore(sides: Sides) -> Any:
        try:
            return evaluate(sides)
        except Undecided as undecided:
            key = undecided.key
        share = shares[key[0]][key[1]]
        if isinstance(share, bool):
            return explore({**sides, key: share})
        for name in (upset(earlier, key[1]) for (whose, earlier), side in sides.items() if side and whose == key[0]):
            share = share + shares[key[0]][name] if name in shares[key[0]] else share
        return mix(explore({**sides, key: False}), explore({**sides, key: True}), share)

    return explore({})


def upset(crossed: str, other: str) -> str:
    """Among the shares: how much larger that of `other` is among those who are past `crossed`."""
    return f"_upset_{crossed}_{other}"


def remembering(evaluate: Callable[[Sides], Any]) -> Callable[[Sides], Any]:
    """`evaluate`, for several blends."""
    known: dict[frozenset[object], Any] = {}

    def once(sides: Sides) -> Any:
        if (key := frozenset(sides.items())) not in known:
            try:
                known[key] = evaluate(sides)
            except Undecided as undecided:
                known[key] = Undecided(undecided.key)
        if isinstance(known[key], Undecided):
            raise Undecided(known[key].key)
        return known[key]

    return once


def mix(before: Any, past: Any, share: Any) -> Any:
    if isinstance(before, dict):  # a name that one side lacks counts as zero there
        return {name: mix(before.get(name, 0.0), past.get(name, 0.0), share) for name in {**before, **past}}
    if isinstance(before, tuple):
        return tuple(mix(*pair, share) for pair in zip(before, past, strict=True))
    zero_before, zero_past = (not isinstance(side, jax.Array) and side == 0 for side in (before, past))
    if before is past or (zero_before and zero_past):
        return before
    if zero_before:
        return share * past
    return (1 - share) * before if zero_past else (1 - share) * before + share * past
