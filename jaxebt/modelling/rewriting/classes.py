"""Rates that go by classes of age, size or food, as in a life table: `rates[jnp.floor(i.age).astype(int)]`.

A threshold for each border would take minutes to compile. So one threshold serves many. Its distance is that to the
nearest border, with a sign that alternates from one to the next, and each side of it reads the nearest class that has
this sign. Irregular borders take turns between two such thresholds, so that both ends of a narrow class count.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxebt._types import Floats
from jaxebt.modelling.parameters import Parameter
from jaxebt.modelling.rewriting.graph import COMPARISONS, STEPS, Graph, Node, operands, ordered, tie
from jaxebt.modelling.rewriting.hazards import Sign, signs_of
from jaxebt.modelling.rewriting.tables import row_at

_MANY = 5  # comparisons of one quantity. Fewer get a threshold each
_WHOLE = np.arange(-1024.0, 16385.0)  # rounding that still matters at an end of these is taken to go on for ever

_Nearest = tuple[Array, Array, Array, Array]  # the fields of a `Border`


class Border(NamedTuple):
    """The nearest one."""

    place: Node
    sign: Node  # of the distance above it
    gap: Node  # to its closer neighbour
    distance: Node


class Classes(NamedTuple):
    quantity: Node
    steps: Sequence[Node]  # the roundings or the comparisons of it
    borders: Sequence[Border]

    def on_sides(self, graph: Graph, outputs: Sequence[Node], sides: Sequence[bool]) -> tuple[Node, ...]:
        """The `outputs` for one that is past the borders' thresholds, or before them."""
        value = self.quantity
        for (place, sign, *_), past in zip(self.borders, sides, strict=True):
            value = graph.operation("beside", [value, place, sign], past, partial(_beside, past), value.type, "")
        steps = graph.substituted(self.steps, {self.quantity: value})
        graph.origins |= {new: new for new in steps}  # they jump no more
        return graph.substituted(outputs, dict(zip(self.steps, steps, strict=True)))


def _beside(past: bool, x: Array, place: Array, sign: Array) -> Array:
    """`x`, or if it lies on the other side of the border, a value just on this one."""
    towards = sign if past else -sign
    edge = place + towards * (abs(place) * 4 * float(jnp.finfo(x.dtype).eps) + tie(x.dtype))
    return jax.lax.stop_gradient(jnp.where(towards * (x - edge) < 0, edge, x))


def classes_in(
    graph: Graph, outputs: Sequence[Node], jumps: Sequence[Node], declared: Mapping[str, Parameter]
) -> Classes | None:
    """The first that the `jumps` make."""
    groups = defaultdict(list)
    for step in jumps:
        if step.op in STEPS and not step.type.shape:
            groups[_unbounded(step.inputs[0]), "round" if step.op == "round" else "floor"].append(step)
        elif step.op in COMPARISONS and len(step.type.shape) < 2 and (pair := _with_cuts(step)):
            groups[pair[0], "table" if step.type.shape else "single"].append(step)
    for (quantity, kind), steps in groups.items():
        if (quantity.is_own or quantity.is_shared) and (
            kind != "single" or len({_cuts(each) for each in steps}) >= _MANY
        ):
            is_amount = signs_of(ordered([quantity]), declared)[quantity] != Sign.ANY
            find = _irregular if kind in ("table", "single") else _regular
            if borders := find(graph, _Probe(quantity, steps, outputs, is_amount)):
                return Classes(quantity, steps, borders)
    return None


def _unbounded(node: Node) -> Node:
    """`x` in `clip(x, 0, 9)`, which would come to rest just on a border."""
    varying = [each for each in node.inputs if each.op != "constant"]
    return _unbounded(varying[0]) if node.op in ("min", "max") and len(varying) == 1 else node


def _with_cuts(comparison: Node) -> tuple[Node, Node, bool] | None:
    """What varies, the fixed numbers that it is compared with, and whether the comparison holds above them."""
    greater, lesser = operands(comparison)
    for varying, cuts in ((greater, lesser), (lesser, greater)):
        if cuts.kinds <= {"parameter"}:
            return varying.inputs[0] if varying.op == "broadcast_in_dim" else varying, cuts, varying is greater
    return None


def _cuts(comparison: Node) -> Node:
    return _with_cuts(comparison)[1]  # type: ignore[index]


class _Probe(NamedTuple):
    quantity: Node
    steps: Sequence[Node]
    outputs: Sequence[Node]
    is_amount: bool

    def matter(self, cuts: Floats) -> Bool[np.ndarray, " cuts"]:
        """Whether the results change at each of the sorted `cuts`, and the table has a class on both its sides."""
        nodes, known, stepwise = ordered(self.outputs), {self.quantity}, set(self.steps)
        for node in nodes:
            if node.op != "input" and known.issuperset(node.inputs):
                known.add(node)
                varying = [each for each in node.inputs if each.op != "constant"]
                stepwise |= {node} if varying and stepwise.issuperset(varying) else set()
        read: list[tuple[Node, Node | None]] = [(each, None) for each in self.outputs if each in stepwise]
        read += [(each, node) for node in nodes if node not in stepwise for each in node.inputs if each in stepwise]
        wraps = [each for each in stepwise if each.counts_back]

        def at(quantity: Array) -> tuple[Array, Array]:
            values = {self.quantity: quantity}
            for node in (each for each in nodes if each in known - {self.quantity}):
                values[node] = node.apply(*map(values.get, node.inputs))
            found = jnp.concatenate([jnp.ravel(_as_read(values[node], user)) * 1.0 for node, user in read])
            return found, jnp.isfinite(found).all() & ~jnp.array([values[each].any() for each in wraps], bool).any()

        between = np.r_[cuts[0] - abs(cuts[0]) - 1, (cuts[1:] + cuts[:-1]) / 2, cuts[-1] + abs(cuts[-1]) + 1]
        found, valid = map(np.asarray, jax.jit(jax.vmap(at))(between.astype(self.quantity.type.dtype)))
        return (found[1:] != found[:-1]).any(axis=1) & valid[1:] & valid[:-1] & ((cuts > 0) | (not self.is_amount))


def _as_read(value: Array, user: Node | None) -> Array:
    """An index beyond a table reads its last entry."""
    indexes = user and user.op in ("dynamic_slice", "gather") and jnp.issubdtype(value.dtype, jnp.integer)
    return jnp.minimum(value, max(user.inputs[0].type.shape) - 1) if user and indexes else value


def _border(graph: Graph, inputs: Sequence[Node], detail: tuple, nearest: Callable[..., _Nearest]) -> Border:
    nearest = jax.jit(nearest)  # traced once

    def field(place: int) -> Node:
        return graph.operation("border", inputs, (detail, place), lambda *at: nearest(*at)[place], inputs[0].type, "")

    return Border(*map(field, range(len(Border._fields))))


def _regular(graph: Graph, probe: _Probe) -> list[Border]:
    step, dtype = probe.steps[0], probe.quantity.type.dtype
    offset = 0.5 if step.op == "round" else 0.0
    matter = probe.matter(_WHOLE + offset)
    if not matter.any():
        return []
    first, last = _WHOLE[matter][[0, -1]]
    low, high = -np.inf if matter[:8].any() else float(first), np.inf if matter[-8:].any() else float(last)
    lead = -tie(dtype) if step.op == "ceil" else tie(dtype)

    def nearest(x: Array) -> _Nearest:
        whole = jnp.clip(jnp.floor(jax.lax.stop_gradient(x) + (0.5 - offset)), low, high)
        sign = 2 * (whole - 2 * jnp.floor(whole / 2)) - 1
        return whole + offset, sign, jnp.ones((), dtype), sign * (x - (whole + offset) + lead)

    return [_border(graph, [probe.quantity], (offset, low, high, lead), nearest)]


def _irregular(graph: Graph, probe: _Probe) -> list[Border]:
    tables, dtype = list(map(_cuts, probe.steps)), probe.quantity.type.dtype
    # One that is just on a border belongs to the class above it, or else to that below.
    above = [(each.op in ("ge", "le")) == _with_cuts(each)[2] for each in probe.steps]  # type: ignore[index]
    leads = np.repeat(np.where(above, 1, -1) * tie(dtype), [each.type.size for each in tables]).astype(dtype)
    fixed = None
    if all(each.op == "constant" for each in tables):
        cuts, order = np.unique(np.concatenate([np.ravel(each.apply()) for each in tables]), return_index=True)
        fixed = np.array([cuts, leads[order]])[:, np.isfinite(cuts)]
        fixed = fixed[:, probe.matter(fixed[0])] if fixed.size else fixed

    def border(turn: int) -> Border:
        def nearest(x: Array, *given: Array) -> _Nearest:
            rows = fixed if fixed is not None else _sorted(jnp.concatenate([each.ravel() for each in given]), leads)
            cuts, ties = (each[turn::2] for each in rows)
            xp, signs = jnp if fixed is None else np, np.resize([1.0, -1.0], len(cuts))
            apart = xp.pad(xp.diff(cuts), 1, constant_values=np.inf)
            columns = cuts, signs, xp.minimum(apart[1:], apart[:-1]), ties
            found = row_at((cuts[1:] + cuts[:-1]) / 2, columns, x)
            place, sign, gap, lead = (jnp.asarray(each, dtype) for each in found)
            return place, sign, jax.lax.stop_gradient(gap), sign * (x - place + lead)

        inputs = [probe.quantity, *(tables if fixed is None else ())]
        return _border(graph, inputs, (turn, np.asarray(leads if fixed is None else fixed).tobytes()), nearest)

    return [border(turn) for turn in range(min(len(leads if fixed is None else fixed[0]), 2))]


def _sorted(cuts: Float[Array, " cuts"], leads: Floats) -> list[Array]:
    """Both by the first. A loop that holds XLA's own sort runs far slower."""
    earlier = np.tri(len(cuts), k=-1, dtype=bool)
    ranks = jnp.sum((cuts < cuts[:, None]) | (earlier & (cuts == cuts[:, None])), axis=1)
    return [jnp.where(ranks == np.arange(len(cuts))[:, None], each, 0).sum(axis=1) for each in (cuts, leads)]
