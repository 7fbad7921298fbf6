"""Makes a threshold of each comparison at which a method's result jumps."""

import dataclasses
import functools
import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import jax

from jaxebt._types import Scalar
from jaxebt.modelling.model import Model
from jaxebt.modelling.parameters import Parameter, declarations_of
from jaxebt.modelling.rewriting.classes import Classes, classes_in
from jaxebt.modelling.rewriting.graph import CLOCK, COMPARISONS, ENVIRONMENT, STEPS, Graph, Node, operands, ordered, tie
from jaxebt.modelling.rewriting.hazards import Sign, hazards_in, is_root, signs_of
from jaxebt.modelling.rewriting.probing import jumps_in
from jaxebt.modelling.rewriting.programs import (
    EDGES,
    GAPS,
    UNDECLARED,
    Branch,
    Formula,
    Key,
    Rewritten,
    Tree,
    switch_name,
)
from jaxebt.modelling.rewriting.sigmoids import Sigmoid, sigmoids_in, with_logistics
from jaxebt.modelling.rewriting.tracing import BEFORE_SIDES, Names, traced_methods

MAX_FORMULAS = 64  # of one method, each of which every cohort evaluates
MAX_SIGMOIDS = 3  # of one formula, each of which doubles its evaluations
_AVERAGED = {"growth", "mortality", "fecundity", "impact", "sums", "observables", "clutch", "spawning_mortality"}
_AVERAGED |= {"derived", "environment", "immigration"}  # the methods whose sigmoids a run must follow
# These act at one moment. A life history could not stop at each border of a clutch that is rounded to whole eggs.
_MOMENTARY = {"clutch", "spawning_mortality", "after_spawning", "moult", "moult_clutch", "after_crossing"}
Sides = tuple[tuple[Node, bool], ...]


def rewritten(model: Model, names: Names) -> Rewritten:
    """`model` holds the shapes of its parameters."""
    with jax.core.eval_context():  # constants are worked out, and probes run, even under jax.jit
        graph = Graph()
        trees = traced_methods(graph, model, names)
        declared = {name: rule for name, rule in declarations_of(model).items() if isinstance(rule, Parameter)}
        dynamic = [tree for key, tree in trees.items() if key.method != "summary"]
        outputs = {node: None for tree in dynamic for formula in _formulas(tree) for node in formula.outputs}
        splitter = _Splitter(graph, trees, names, declared, jumps_in(list(outputs), declared))
        programs = {key: splitter.split(key, tree, ()) for key, tree in trees.items()}
        programs = {key: tree for key, tree in programs.items() if key in splitter.changed}
        for key, found in ((key, found) for key, found in splitter.found.items() if found):
            layout, nodes = functools.partial(_by_name, tuple(found)), tuple(found.values())
            programs[key] = Formula(nodes, layout, hazards_in(nodes, declared, False))
    hazards = {node for tree in programs.values() for formula in _formulas(tree) for node in formula.hazards}
    return Rewritten(
        programs,
        {life: tuple(splitter.found[Key(life, UNDECLARED)]) for life in splitter.lives},
        frozenset(splitter.onsets),
        splitter.switches,
        tuple(sorted(splitter.clock, key=lambda node: node.index)),
        frozenset(splitter.smooth - splitter.abrupt),
        tuple(splitter.doubts.values()),
        frozenset(kind for node in filter(is_root, hazards) for kind in node.kinds),
        splitter.holding(),
        any(key.method == EDGES for key in programs),
        frozenset(splitter.leaping()),
    )


def _by_name(names: Sequence[str], values: Sequence[Scalar]) -> dict[str, Scalar]:
    return dict(zip(names, values, strict=True))


def _formulas(tree: Tree) -> Iterator[Formula]:
    if isinstance(tree, Formula):
        yield tree
    else:
        yield from _formulas(tree.before)
        yield from _formulas(tree.past)


class _Splitter:
    def __init__(
        self, graph: Graph, trees: Mapping[Key, Tree], names: Names, declared: Mapping[str, Parameter], jumps: set[Node]
    ) -> None:
        self.graph, self.declared, self.jumps = graph, declared, jumps
        self.lives = {life.name: life for life in names.lives}
        self.distances: dict[str, dict[str, Node]] = defaultdict(dict)  # of the declared thresholds
        for key, tree in trees.items():
            if key.method == "thresholds" and isinstance(tree, Formula):
                found = tree.layout(tree.outputs).items()  # type: ignore[arg-type]
                self.distances[key.life] = {name: node for name, node in found if isinstance(node, Node)}
        self.found: dict[Key, dict[str, Node]] = defaultdict(dict)  # the `UNDECLARED` distances, `GAPS` and `EDGES`
        self.numbers = itertools.count(1)
        self.switches: dict[str, Node] = {}
        self.onsets, self.clock, self.changed = set[str](), set[Node](), set[Key]()
        self.followed = set[Node]()  # the distances of sigmoids in growth, which is split first. Steps shorten there
        self.smooth, self.abrupt = set[str](), set[str]()  # the thresholds of sigmoids, and those of jumps and roots
        self.doubts: dict[str, str] = {}
        self.count: dict[Key, int] = defaultdict(int)

    def split(self, key: Key, tree: Tree, sides: Sides) -> Tree:
        if isinstance(tree, Branch):
            distance = self.distances[key.life].get(tree.name) if tree.role == "i" else None
            known = [() if distance is None else ((distance, past),) for past in (False, True)]
            before, past = self.split(key, tree.before, sides + known[0]), self.split(key, tree.past, sides + known[1])
            return dataclasses.replace(tree, before=before, past=past)
        jumps = [] if key.method == "summary" else list(filter(self.is_jump, ordered(tree.outputs)))
        splittable = key.method not in (*BEFORE_SIDES, *_MOMENTARY) and self.count[key] < MAX_FORMULAS
        if splittable and (classes := classes_in(self.graph, tree.outputs, jumps, self.declared)):
            return self.by_class(key, tree, sides, classes)
        for node in jumps:
            if role := self.role_of(key, node):
                return self.branch(key, tree, sides, node, role)
        return self.finished(key, tree, sides, [node for node in jumps if _on_clock(node)])

    def holding(self) -> dict[str, Node]:
        """The distances of the jumps that are the same for all individuals, and that the dynamics can move."""
        found = {name: node for name, node in self.switches.items() if name in self.abrupt}
        for life in self.lives.values():
            reversible = (name for name in self.distances[life.name] if name not in life.irreversible)
            found |= {switch_name(life, name): self.distances[life.name][name] for name in reversible}
        shared = {name: node for name, node in found.items() if node.kinds <= ENVIRONMENT | {"sum"}}
        return {name: node for name, node in shared.items() if node.smooth_in & {"env", "sum"}}

    def leaping(self) -> Iterator[tuple[str, str]]:
        for life in self.lives:
            for name, distance in (self.distances[life] | self.found[Key(life, UNDECLARED)]).items():
                if any(
                    "i" in node.kinds and (node.op == "beside" or self.is_jump(node)) for node in ordered([distance])
                ):
                    yield life, name

    def is_jump(self, node: Node) -> bool:
        return node.is_discrete and self.graph.origins.get(node, node) in self.jumps

    def role_of(self, key: Key, node: Node) -> str | None:
        """Whose threshold a jump can become. If nobody's, and its gradient is lost, that is noted as a doubt."""
        moving = frozenset[str]().union(*(each.smooth_in for each in node.inputs)) - {"parameter"}
        if not moving or node.kinds == {"time"} or (_on_clock(node) and key.method not in BEFORE_SIDES):
            return None
        if key.method in _MOMENTARY and node.op in STEPS and _reads_only_age(node):  # no parameter can move it
            return None
        roles = [role for role in ("i", "other") if node.kinds & {role, f"{role} counter"}]
        if key.method in BEFORE_SIDES:
            fault = "a distance that jumps. Compare in the rate itself, or make the distance continuous"
        elif node.op not in COMPARISONS or node.type.shape:
            fault = "steps made by rounding or by comparing arrays. Use one comparison for each step"
        elif node.kinds - ENVIRONMENT - ({*roles, *(f"{role} counter" for role in roles)} or {"sum"}):
            fault = "a jump that depends on a sum over other individuals. Use a smooth step, such as jax.nn.sigmoid"
        elif self.count[key] >= MAX_FORMULAS:
            fault = "too many jumps. Join some of them, or use jnp.interp for a table"
        else:
            return "pair" if len(roles) > 1 else roles[0] if roles else "env"
        self.doubts.setdefault(node.source, f"{node.source} has {fault}. As it is, gradients miss the jump's effect.")
        return None

    def branch(self, key: Key, formula: Formula, sides: Sides, node: Node, role: str) -> Tree:
        """All comparisons of the same two quantities become one threshold."""
        pair = _compared(node)
        twins = [each for each in ordered(formula.outputs) if each.op in COMPARISONS and _compared(each) == pair]

        def at(sign: int) -> Formula:
            changes = {each: self.graph.constant(_holds(each, pair, sign)) for each in twins}
            return dataclasses.replace(formula, outputs=self.graph.substituted(formula.outputs, changes))

        below, level, above = at(-1), at(0), at(1)
        self.changed.add(key)
        if below == above:
            return self.split(key, below, sides)
        self.count[key] += 1
        distance = pair[0] if pair[1].equals(0) else self.graph.applied(jax.lax.sub, pair)[0]
        if level == above:  # one that rests just on the threshold is past it
            distance = self.graph.applied(lambda value: value + tie(value.dtype), [distance])[0]
        before, past = (
            self.split(key, below, (*sides, (distance, False))),
            self.split(key, above, (*sides, (distance, True))),
        )
        self.abrupt.add(name := self.name_of(key, role, distance))
        return Branch(role, name, distance, before, past)

    def by_class(self, key: Key, formula: Formula, sides: Sides, classes: Classes, taken: Sides = ()) -> Tree:
        """`taken` are the sides of the first borders."""
        self.changed.add(key)
        if len(taken) == len(classes.borders):
            outputs = classes.on_sides(self.graph, formula.outputs, [past for _, past in taken])
            return self.split(key, dataclasses.replace(formula, outputs=outputs), sides + taken)
        self.count[key] += 1
        *_, gap, distance = classes.borders[len(taken)]
        role = "i" if classes.quantity.is_own else "env"
        self.abrupt.add(name := self.name_of(key, role, distance))
        self.found[Key(key.life, GAPS)] |= {name: gap} if role == "i" else {}
        both = (self.by_class(key, formula, sides, classes, (*taken, (distance, past))) for past in (False, True))
        return Branch(role, name, distance, next(both), next(both), gap)

    def name_of(self, key: Key, role: str, distance: Node) -> str:
        life = key.other if role == "other" else key.life
        if role == "other":
            theirs = [
                node for node in ordered([distance]) if node.op == "input" and node.kinds & {role, "other counter"}
            ]
            own = {n: self.graph.input(n.detail[0].replace(role, "i"), n.detail[1], n.type) for n in theirs}  # type: ignore[index]
            distance = self.graph.substituted([distance], own)[0]
        known = self.found[key._replace(method=EDGES) if role == "pair" else Key(life, UNDECLARED)]
        known, declared = (self.switches, {}) if role == "env" else (known, self.distances[life])
        for name, node in (*declared.items(), *known.items()):
            if node is distance and name not in (self.lives[life].irreversible if declared else ()):
                return name
        name = f"#{next(self.numbers)}"
        known[name] = distance
        return name

    def finished(self, key: Key, formula: Formula, sides: Sides, clock: Sequence[Node]) -> Formula:
        for node in ordered(formula.outputs if key.method != "summary" else ()):
            if node.hides_comparison and node.smooth_in - {"parameter"}:
                fault = "compares inside one of JAX's loops. If the result jumps there, gradients miss that"
                self.doubts.setdefault(node.source, f"{node.source} {fault}. Use a plain `for` loop.")
        formula = self.with_sigmoids(key, formula) if key.method in _AVERAGED else formula
        hazards = hazards_in(formula.outputs, self.declared, bool(sides))
        clock = [] if key.method in BEFORE_SIDES else clock
        self.clock.update(clock)
        if hazards or clock or formula.sigmoids or any(node.op == "interp" for node in ordered(formula.outputs)):
            self.changed.add(key)
        onsets = []
        for node in sorted(filter(is_root, hazards), key=lambda node: node.index):
            if key.method not in BEFORE_SIDES and (distance := self.onset_of(node)):
                onsets.append((node, self.name_of(key, "i", distance)))
        self.onsets.update(name for _, name in onsets)
        self.abrupt.update(name for _, name in onsets)
        return dataclasses.replace(formula, hazards=hazards, sides=sides, onsets=tuple(onsets), on_clock=bool(clock))

    def with_sigmoids(self, key: Key, formula: Formula) -> Formula:
        outputs, found = with_logistics(self.graph, formula.outputs), list[tuple[Sigmoid, str]]()
        for each in (each for each in sigmoids_in(self.graph, outputs) if self.can_be_crossed(each.distance)):
            name, distance = "", each.distance
            if distance.kinds <= ENVIRONMENT | {"sum"}:
                name = self.name_of(key, "env", distance)
            elif key.method == "growth":
                self.followed.add(distance)
            elif distance.is_own and distance not in self.followed and len(found) < MAX_SIGMOIDS:
                self.onsets.add(name := self.name_of(key, "i", distance))
            found += [(each, name)] if name or each.node.op == "logistic" else []
        self.smooth.update(name for _, name in found)
        return dataclasses.replace(formula, outputs=outputs, sigmoids=tuple(found)) if found else formula

    def can_be_crossed(self, distance: Node) -> bool:
        moves = not distance.type.shape and bool(distance.smooth_in - {"parameter"})
        return moves and signs_of(ordered([distance]), self.declared)[distance] == Sign.ANY

    def onset_of(self, root: Node) -> Node | None:
        """The distance that a root is taken of, if an individual can cross it: `d` in `sqrt(maximum(d, 0))`."""
        base, exponent = root.inputs[0], root.inputs[-1]
        gentle = root.op == "pow" and exponent.op == "constant" and bool((exponent.apply() >= 1).all())
        if gentle or not base.is_own:
            return None
        for node in reversed(ordered([base])):
            cases = {"max": node.inputs, "select_n": node.inputs[1:]}.get(node.op, ())
            varying = [case for case in cases if case.op != "constant"]
            if len(varying) == 1:
                base = self.graph.substituted([base], {node: varying[0]})[0]
        return base if self.can_be_crossed(base) else None


def _reads_only_age(node: Node) -> bool:
    return all(each.detail == ("i", "age") for each in ordered([node]) if each.op == "input")


def _on_clock(node: Node) -> bool:
    return node.kinds <= CLOCK and node.op in (*COMPARISONS, *STEPS)


def _compared(node: Node) -> tuple[Node, ...]:
    """The two quantities, with the one that belongs to an individual, or else that changes, in front."""

    def rank(each: Node) -> tuple[bool, bool, bool, int]:
        return bool(each.smooth_in & {"i", "other"}), bool(each.smooth_in - {"parameter"}), bool(each.kinds), each.index

    return tuple(sorted(operands(node), key=rank, reverse=True))


def _holds(node: Node, pair: Sequence[Node], sign: int) -> bool:
    """Where the first of `pair` minus the second has this sign."""
    return node.op in ("ge", "le") if sign == 0 else (operands(node)[0] is pair[0]) == (sign > 0)
