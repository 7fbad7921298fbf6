"""The life history of a standard DEB animal at constant food and temperature."""

import itertools
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import NamedTuple, cast

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxebt._types import Flag, Scalar
from jaxebt.errors import ComputationError, InputError
from jaxebt.modelling.constants import with_constants
from jaxebt.modelling.parameters import Parameter, is_traced, normalised
from jaxebt.modelling.views import Environment, Individual
from jaxebt.models.deb.embryo import development
from jaxebt.models.standard_deb import MAX_RESERVE, StandardDEB

STATISTICS = {
    "E_0": ("J", "Reserve of a fresh egg"),
    "a_b": ("d", "Age at birth"),
    "L_b": ("cm", "Structural length at birth"),
    "a_j": ("d", "Age at metamorphosis"),
    "L_j": ("cm", "Structural length at metamorphosis"),
    "a_p": ("d", "Age at puberty"),
    "L_p": ("cm", "Structural length at puberty"),
    "L_i": ("cm", "Ultimate structural length"),
    "R_i": ("1/d", "Ultimate rate of laying eggs"),
    "r": ("1/d", "Population growth rate"),
    "r_no_egg_time": ("1/d", "The same if eggs hatched at once"),
    "R_0": ("", "Eggs of one life"),
    "a_m": ("d", "Mean age at death"),
}

# The last stage is followed in a time that runs as log(age) + log(hazard) / 2 + the cumulative hazard.
# So one rule of quadrature suits every life, whether death comes slowly or all at once.
_PANELS = 100
_GAUSS = np.polynomial.legendre.leggauss(5)
_NODES, _WEIGHTS = (np.arange(_PANELS)[:, None] + (1 + _GAUSS[0]) / 2).ravel(), np.tile(_GAUSS[1] / 2, _PANELS)
_STAGE_POINTS = np.linspace(0, 1, 41)[1:]

State = Mapping[str, Scalar]
Path = dict[str, Float[Array, " point"]]


class LifeHistory(NamedTuple):
    statistics: dict[str, Scalar]
    by_age: Path  # age, structural length, eggs a day and survival
    viable: Flag  # the egg hatches, and the newborn grows and matures
    solved: Flag


def species_statistics(model: StandardDEB, f: Scalar = 1.0) -> dict[str, Scalar]:
    """The life history of a standard DEB animal at constant food, whose mother had the same food.

    Ageing is the only hazard, and every egg becomes a mother. It works under `jax.vmap`, `jax.jit` and `jax.grad`,
    where a failure gives NaN throughout.

    Args:
        model: The animal, at its temperature `T`.
        f: The scaled functional response: 1 for abundant food.

    Returns:
        `E_0` (J); the ages `a_b`, `a_j`, `a_p` (d, from egg laying) and structural lengths `L_b`, `L_j`, `L_p` (cm) at
        birth, metamorphosis and puberty; the ultimate length `L_i` and egg rate `R_i`; the growth rates `r` and
        `r_no_egg_time`; `R_0`; and the mean age at death `a_m`. If puberty is never reached, `R_0` and `R_i` are 0,
        and `a_p`, `L_p` and the growth rates are NaN.

    Raises:
        InputError: If the animal cannot hatch and grow at this `f`, or does not age.
        ComputationError: If its life could not be followed to the end.

    Example:
        >>> found = jaxebt.species_statistics(jaxebt.models.StandardDEB(), f=0.8)
        >>> print(f"Puberty after {found['a_p']:.2f} d, r = {found['r']:.3f} a day")
        Puberty after 8.49 d, r = 0.251 a day
    """
    found = life_history(model, f).statistics
    return {name: found[name] for name in STATISTICS}


def life_history(model: StandardDEB, f: Scalar) -> LifeHistory:
    if not isinstance(model, StandardDEB):
        raise InputError(f"Expected a StandardDEB, but got a {type(model).__name__}. Use load_species(...).model.")
    model, f = normalised(model), Parameter(low=0, high=MAX_RESERVE, low_included=False).checked("f", f)
    if any(jnp.ndim(leaf) for leaf in jax.tree.leaves((model, f))):
        raise InputError("'f' and each parameter must be one number. For many, use jax.vmap.")
    if not is_traced(model):
        check_maturities(model)
        if model.h_a == 0:
            raise InputError("'h_a' is 0, so the animal lives for ever. Give it a positive 'h_a'.")
    found = _life_history(model, f)
    if not is_traced(found):
        if not found.viable:
            raise InputError(f"At f = {f:g} this animal stops growing or maturing before it has hatched. Raise 'f'.")
        if not found.solved:
            raise ComputationError("The animal's life could not be followed to its end. Check 'h_a' and 's_G'.")
    return found


def check_maturities(model: StandardDEB) -> None:
    names = ("E_Hb", "E_Hj", "E_Hp") if model.type == "abj" else ("E_Hb", "E_Hp")
    for earlier, later in itertools.pairwise(names):
        low, high = getattr(model, earlier), getattr(model, later)
        if high < low:
            raise InputError(f"'{later}' is {high:g}, but must be at least '{earlier}', which is {low:g}.")


@jax.jit
def _life_history(model: StandardDEB, f: Scalar) -> LifeHistory:
    """It is followed at T_ref: temperature only changes the clock."""
    env = cast(Environment, SimpleNamespace(**model.initial_environment(), time=0.0, f=f, correction=1.0))
    egg = development(model._embryo, f)
    E_0, a_b, L_b = egg.cost * model._energy_unit, egg.age / model.k_M, egg.length * model.z
    model = with_constants(model)

    def animal(y: State, stage: int) -> Individual:
        sides = {"born": True, "metamorphosed": stage > 0, "adult": stage > 1}
        return cast(Individual, SimpleNamespace(**y, **sides, e=f, condition=1.0))

    def ageing(y: State) -> Scalar:
        return y["hV"] / (model.del_M * y["length"]) ** 3

    def rates(y: State, stage: int) -> State:
        own = {"age": 1.0, "hazard": ageing(y), "lived": jnp.exp(-y["hazard"]), **model.growth(animal(y, stage), env)}
        return {name: own[name] for name in y}

    born = {name: value for name, value in model.birth_state(env).items() if name not in ("e", "condition")}
    born |= {"length": L_b / model.del_M, "E_H": model.E_Hb, "age": a_b, "hazard": 0.0, "lived": a_b}
    born = {name: jnp.asarray(value, E_0.dtype) for name, value in born.items()}
    newborn, E_Hj = model.budget(animal(born, 0), env), model.E_Hj if model.type == "abj" else model.E_Hb
    viable = (newborn.r > 0) & (newborn.p_R > 0) & (model.E_Hb <= E_Hj) & (E_Hj <= model.E_Hp)
    # The damage states start from zero, so their errors need a scale of their own.
    size = {"qV": model.h_a * L_b**3, "hV": model.h_a * L_b**3 * a_b, "hazard": 1.0}
    size = {name: size.get(name, jnp.where(value > 0, value, 1.0)) for name, value in born.items()}

    def maturing(y: State, stage: int, target: Scalar) -> tuple[Path, Flag]:
        span = jnp.log(target / y["E_H"])
        return _follow(
            lambda y: rates(y, stage), lambda y, k: k["E_H"] / y["E_H"], y, size, span, _STAGE_POINTS, viable
        )

    solved: Flag = True
    paths, larva = [], born
    if model.type == "abj":
        path, solved = maturing(born, 0, E_Hj)
        paths, larva = [path], _last(path)
    L_i = model._acceleration(animal(larva, 1)) * (f * model.z - model.p_T / model.p_M)

    def laying(y: State) -> Scalar:
        return model.kap_R * jnp.maximum(model.budget(animal(y, 2), env).p_R, 0) / E_0

    oldest = larva | {"length": L_i / model.del_M}
    matures = model.budget(animal(oldest, 2), env).p_R > 0
    path, grown = maturing(larva, 1, jnp.where(matures, model.E_Hp, larva["E_H"]))
    adult = _last(path)

    def pace(y: State, *_: State) -> Scalar:
        return 1 / (y["age"] - 0.999 * adult["age"]) + y["qV"] / (y["hV"] + size["hV"]) / 2 + ageing(y)

    rest, aged = _follow(lambda y: rates(y, 2), pace, adult, size, 1.0, _NODES, viable)
    eggs = jnp.where(matures, jax.vmap(laying)(rest), 0)
    births = eggs * jnp.exp(-rest["hazard"]) / pace(rest) * _WEIGHTS
    R_0, speed = births.sum(), model.temperature_correction
    never = jnp.where(matures, 0.0, jnp.nan)
    statistics = {
        "E_0": E_0,
        "a_b": a_b / speed,
        "L_b": L_b,
        "a_j": larva["age"] / speed,
        "L_j": larva["length"] * model.del_M,
        "a_p": adult["age"] / speed + never,
        "L_p": adult["length"] * model.del_M + never,
        "L_i": L_i,
        "R_i": laying(oldest) * speed,
        "r": _growth_rate(rest["age"], births) * speed,
        "r_no_egg_time": _growth_rate(rest["age"] - a_b, births) * speed,
        "R_0": R_0,
        "a_m": rest["lived"][-1] / speed,
    }
    solved &= grown & aged & (rest["hazard"][-1] > 20)
    hatched = jax.tree.map(lambda *parts: jnp.concatenate(parts), *paths, path, rest)
    ages = jnp.append(egg.ages / model.k_M, hatched["age"]) / speed
    by_age = {
        "age": ages,
        "length": jnp.append(egg.lengths * model.z, hatched["length"] * model.del_M),
        "eggs": jnp.pad(eggs * speed, (ages.size - eggs.size, 0)),
        "survival": jnp.append(jnp.ones_like(egg.ages), jnp.exp(-hatched["hazard"])),
    }
    valid = jnp.where(viable & solved, 1.0, jnp.nan)
    return LifeHistory({name: valid * value for name, value in statistics.items()}, by_age, viable, solved)


def _last(path: Path) -> dict[str, Scalar]:
    return {name: values[-1] for name, values in path.items()}


def _follow(
    rates: Callable[[State], State],
    pace: Callable[[State, State], Scalar],
    start: State,
    size: State,
    span: Scalar,
    points: np.ndarray,
    wanted: Flag,
) -> tuple[Path, Flag]:
    """The states when a clock that runs at `pace` shows each of `span * points`."""

    def field(_: object, scaled: State, __: None) -> State:
        y = {name: value * size[name] for name, value in scaled.items()}
        change = rates(y)
        step = span / pace(y, change)
        # An animal that is not viable stands still, or it would hold up all others in a batch.
        return {name: jnp.where(wanted, step * change[name] / size[name], 0.0) for name in y}

    tolerance = max(1e-9, 100 * float(jnp.finfo(jnp.result_type(start["age"])).eps))
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(field),
        diffrax.Tsit5(),
        0.0,
        points[-1],
        1e-3,
        {name: jnp.where(wanted, value / size[name], 1.0) for name, value in start.items()},
        saveat=diffrax.SaveAt(ts=jnp.asarray(points)),
        stepsize_controller=diffrax.PIDController(rtol=tolerance, atol=tolerance),
        max_steps=50_000,
        throw=False,
    )
    path = {name: values * size[name] for name, values in solution.ys.items()}
    return path, solution.result == diffrax.RESULTS.successful


def _growth_rate(ages: Float[Array, " point"], births: Float[Array, " point"]) -> Scalar:
    """Solves Lotka's equation. Its logarithm is convex, so Newton's method converges from anywhere."""

    def improved(_: int, rate: Scalar) -> Scalar:
        logarithm, slope = jax.value_and_grad(lambda rate: jax.nn.logsumexp(logs - rate * ages))(rate)
        return rate - logarithm / slope

    some = births > 0
    logs = jnp.where(some, jnp.log(jnp.where(some, births, 1)), -1e30)
    return jnp.where(some.any(), jax.lax.fori_loop(0, 16, improved, jnp.zeros_like(ages[0])), jnp.nan)
