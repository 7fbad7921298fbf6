"""Digests that tell one sweep from another."""

import contextlib
import dataclasses
import functools
import hashlib
import inspect
import json
from collections.abc import Iterable, Mapping
from importlib.metadata import version
from pathlib import Path

import equinox as eqx
import jax
import numpy as np

import jaxebt
from jaxebt.batch.inputs import Sweep
from jaxebt.batch.summaries import Custom
from jaxebt.modelling.parameters import options_of

_LIBRARIES = ("jax", "jaxlib", "diffrax", "equinox", "jaxtyping", "lineax", "optimistix", "numpy")
_PHRASES = {
    "swept": "the swept values or starts",
    "values": "the other parameters or the initial state",
    "initial": "the initial state",
    "model": "the model",
    "times": "the times",
    "events": "the events, schedules or size classes",
    "solver": "the solver",
    "results": "the results asked for",
    "individuals": "the volume, the replicates or the seed",
    "source": "the code of the model or of the function in 'reduce'",
}


def identity_of(sweep: Sweep) -> dict[str, str]:
    """What was asked for, in parts that no version of jaxebt or JAX may change."""
    scenarios, summary = list(sweep.scenarios.values()), sweep.recipes[0].summary
    named: dict[str, list[object]] = {}
    for scenario in scenarios:
        for kind, values in (("parameter", scenario.parameters), ("option", options_of(scenario.model))):
            for name in values.keys() - sweep.design.values.keys():
                named.setdefault(f"{kind} '{name}'", []).append(values[name])
    parts = {
        "model": [type(each.model).__name__ for each in scenarios],
        **dict(sorted(named.items())),
        "initial": [(each.environment, each.cohorts, each.state) for each in scenarios],
        "times": [(each.times, each.end) for each in scenarios],
        "events": [(each.events, each.schedules, each.size_classes) for each in scenarios],
        "solver": [dataclasses.replace(each.solver, check=True) for each in scenarios],
        "results": [list(sweep.programs[0].shapes.items()), sweep.transient, getattr(summary, "period_of", None)],
    }
    replication = sweep.recipes[0].replication
    parts["individuals"] = replication and [replication.volume, replication.replicates, replication.seed]
    digests = {"swept": _swept(sweep)} | {name: _digest(_plain(part)) for name, part in parts.items()}
    with contextlib.suppress(OSError, TypeError):  # code that was typed at a prompt has no source
        digests["source"] = _digest(_sources(sweep))
    return digests


def first_format_identity(sweep: Sweep) -> dict[str, str]:
    """Those of its parts that can still be computed."""
    fields = ("model", "environment", "cohorts", "state", "schedules", "events", "size_classes")
    leaves = jax.tree.leaves([[getattr(each, name) for name in fields] for each in sweep.scenarios.values()])
    return {"swept": _swept(sweep), "values": _digest_of_arrays(leaves)}


def phrase(part: str) -> str:
    return _PHRASES.get(part, f"the {part}")


def program_digest(sweep: Sweep) -> str:
    """This changes with any equation, setting or number, but also with the `software`."""
    texts = [program.lower(jax.local_devices()[0])[1] for program in sweep.programs]
    return _digest_of_arrays([texts, *jax.tree.leaves(list(sweep.scenarios.values()))])


@functools.cache
def software() -> str:
    sources = [file.read_text(encoding="utf-8") for file in sorted(Path(jaxebt.__file__).parent.rglob("*.py"))]
    return _digest([jax.default_backend(), *map(version, _LIBRARIES), *sources])


def _swept(sweep: Sweep) -> str:
    design = sweep.design
    return _digest_of_arrays([list(sweep.scenarios), list(design.values), design.shape, *design.values.values()])


def _sources(sweep: Sweep) -> list[str]:
    """The text of the user's own classes and function, without its layout."""
    modules: list[object] = [each.model for each in sweep.scenarios.values()]
    for module in modules:  # the list grows by the members of each
        modules += [member for member in vars(module).values() if isinstance(member, eqx.Module)]
    classes = [cls for module in modules for cls in type(module).__mro__ if cls not in eqx.Module.__mro__]
    texts = [inspect.getsource(cls) for cls in classes if not cls.__module__.startswith("jaxebt.")]
    summary = sweep.recipes[0].summary
    # The source of a lambda is its whole line, which may name the workers too.
    if isinstance(summary, Custom) and getattr(summary.function, "__name__", "<lambda>") != "<lambda>":
        texts.append(inspect.getsource(summary.function))
    return [" ".join(text.split()) for text in texts]


def _plain(value: object) -> object:
    """As JSON. A field at its default is left out, so that a later version can add one."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = {each.name: (_plain(getattr(value, each.name)), each.default) for each in dataclasses.fields(value)}
        given = {name: held for name, (held, default) in fields.items() if held not in (default, None, {}, [])}
        return [type(value).__name__, given]
    if isinstance(value, Mapping):
        return {str(name): _plain(held) for name, held in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return value.tolist()
    if value is None or isinstance(value, str | int | float):
        return value
    return getattr(value, "__name__", type(value).__name__)


def _digest(described: object) -> str:
    return hashlib.sha256(json.dumps(described, sort_keys=True).encode()).hexdigest()[:32]


def _digest_of_arrays(arrays: Iterable[object]) -> str:
    total = hashlib.sha256()
    for array in map(np.asarray, arrays):
        total.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
    return total.hexdigest()
