"""A method's result for a group whose members are on both sides of thresholds."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from jaxebt._types import Scalar
from jaxebt.modelling.views import Sides, Undecided


def blend(
    evaluate: Callable[[Sides], Any], shares: Mapping[str, Mapping[str, Any]], aligned: Sequence[Sequence[str]] = ()
) -> Any:
    """Run `evaluate` once for each combination of the thresholds that it reads, and weigh the results.

    `shares[label][threshold]` is the share past a threshold. A bool selects one side without tracing the other.
    Thresholds count as independent, except for those of `i` in each of the `aligned` groups.
    """
    own = shares["i"]
    groups = [
        [name for name in group if cut_of(name)[0] in own and not isinstance(own[name], bool)] for group in aligned
    ]

    def explore(sides: Sides) -> Any:
        try:
            value = evaluate(sides)
        except Undecided as undecided:
            key = undecided.key
        else:
            for group in groups:
                if taken := {name: sides["i", name] for name in group if ("i", name) in sides}:
                    value = _scaled(value, _share_between(own, taken))
            return value
        share = shares[key[0]][key[1]]
        if isinstance(share, bool):
            return explore({**sides, key: share})
        for name in (upset(earlier, key[1]) for (whose, earlier), side in sides.items() if side and whose == key[0]):
            share = share + shares[key[0]][name] if name in shares[key[0]] else share
        both = explore({**sides, key: False}), explore({**sides, key: True})
        weighed = key[0] == "i" and any(key[1] in group for group in groups)
        return _joined(_added, *both) if weighed else mix(*both, share)

    return explore({})


def cut_of(threshold: str) -> tuple[str, str]:
    """Among the shares: where it cuts the one state that it reads, and the sign of its distance above that."""
    return f"_cut_{threshold}", f"_sign_{threshold}"


def _share_between(shares: Mapping[str, Scalar], sides: Mapping[str, bool]) -> Scalar:
    """The share on these `sides`, each of which is all above a cut or all below it."""
    low, high, above, below = (jnp.asarray(each) for each in (-jnp.inf, jnp.inf, 1.0, 1.0))
    for name, past in sides.items():
        share, (cut, sign) = shares[name] if past else 1 - shares[name], (shares[each] for each in cut_of(name))
        if len(sides) == 1:
            return share
        upwards = (sign > 0) == past
        raises, lowers = upwards & (cut > low), ~upwards & (cut < high)
        low, above = jnp.where(raises, cut, low), jnp.where(raises, share, above)
        high, below = jnp.where(lowers, cut, high), jnp.where(lowers, share, below)
    return jnp.where(low < high, above + below - 1, 0)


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
    def mixed(before: Any, past: Any) -> Any:
        if before is past or (_is_zero(before) and _is_zero(past)):
            return before
        if _is_zero(before):
            return share * past
        return (1 - share) * before if _is_zero(past) else (1 - share) * before + share * past

    return _joined(mixed, before, past)


def _joined(join: Callable[[Any, Any], Any], before: Any, past: Any) -> Any:
    if isinstance(before, dict):  # a name that one side lacks counts as zero there
        return {name: _joined(join, before.get(name, 0.0), past.get(name, 0.0)) for name in {**before, **past}}
    if isinstance(before, tuple):
        return tuple(_joined(join, *pair) for pair in zip(before, past, strict=True))
    return join(before, past)


def _scaled(value: Any, share: Scalar) -> Any:
    return _joined(lambda each, _: each if _is_zero(each) else share * each, value, value)


def _added(first: Scalar, second: Scalar) -> Scalar:
    return second if _is_zero(first) else first if _is_zero(second) else first + second


def _is_zero(value: Any) -> bool:
    return not isinstance(value, jax.Array) and value == 0
