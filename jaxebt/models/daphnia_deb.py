"""The standard DEB animal as a Daphnia magna in a laboratory's vessel."""

import jax.numpy as jnp
import numpy as np

from jaxebt import option, parameter, sobol
from jaxebt.models.standard_deb import StandardDEB
from jaxebt.typing import Environment, Floats, Individual, Named, Scalar, Values

# The sd of each parameter's logarithm, and their correlations, from experiments/deb/individuals.py.
_FITTED = {"z": 0.068, "F_m": 0.22, "v": 0.29, "kap": 0.15, "p_M": 0.16, "k_J": 0.41, "E_Hb": 0.36, "E_Hp": 0.32}
_CORRELATIONS = [
    [1.0, -0.614, -0.13, -0.091, -0.679, -0.157, 0.072, -0.071],
    [-0.614, 1.0, -0.13, -0.487, 0.47, 0.461, 0.428, 0.428],
    [-0.13, -0.13, 1.0, 0.054, -0.259, -0.047, 0.003, -0.034],
    [-0.091, -0.487, 0.054, 1.0, 0.381, -0.314, -0.85, -0.519],
    [-0.679, 0.47, -0.259, 0.381, 1.0, 0.045, -0.24, 0.142],
    [-0.157, 0.461, -0.047, -0.314, 0.045, 1.0, 0.074, -0.356],
    [0.072, 0.428, 0.003, -0.85, -0.24, 0.074, 1.0, 0.628],
    [-0.071, 0.428, -0.034, -0.519, 0.142, -0.356, 0.628, 1.0],
]
# The same from experiments/deb/starvation.py.
_STARVING, _STARVING_CORRELATIONS = {"shrink_share": 0.48, "s_shrink": 0.5}, [[1.0, -0.78], [-0.78, 1.0]]
# Those data say nothing of the food's quality, ageing or the time in the pouch. These sds are judgements.
_JUDGED = {"kap_X": 0.25, "h_a": 0.7, "t_0": 0.15}


class DaphniaDEB(StandardDEB):
    """Daphnia magna as a standard DEB animal in one vessel, in mm, litres and mg C.

    Numbers and food are those of the whole vessel. Founders are newborn, or of the `kind` "adult". Eggs stay in the
    brood pouch for t_0 longer than their development takes; `animals` leaves them out, and `total` does not.
    The parameters are Add-my-Pet's, fitted again to growth and reproduction at four levels of food, and to
    survival without food.

    Example:
        >>> model = jaxebt.models.DaphniaDEB(volume=0.9)
        >>> print(f"Feeding is at half its maximum with {model.K / model.volume:.2f} mg C/L")
        Feeding is at half its maximum with 0.02 mg C/L
    """

    food: str = option("fed", "chemostat", "logistic", "constant", description="How food renews itself")
    volume: float = parameter(1.0, "L", "Volume of the vessel", above=0)
    food_loss: float = parameter(0.0, "1/d", "Loss of uneaten food, as by settling", at_least=0)
    max_food: float = parameter(1.0, "mgC", "Food in the vessel without consumers, unless it is 'fed'", above=0)
    supply: float = parameter(0.0, "mgC/d", "Food supplied steadily when food is 'fed'", at_least=0)
    kap_X: float = parameter(39.4, "J/mgC", "Energy assimilated from food", above=0)
    del_M: float = parameter(0.0264, "cm/mm", "Structural length per body length", above=0)
    t_0: float = parameter(2.324, "d", "Time that an egg takes beyond its development", at_least=0)

    medium_length: float = parameter(1.4, "mm", "Length at which the class `small` ends", at_least=1.2)
    large_length: float = parameter(2.6, "mm", "Length at which the class `large` starts", at_least=1.2)

    # From experiments/deb/starvation.py
    shrink_share: float = parameter(
        0.136, "", "Share of unpaid maintenance that is paid by shrinking; the rest is saved", above=0, at_most=1
    )
    s_shrink: float = parameter(6.76, "", "Shrinking stress: the hazard is s_shrink k_M (1 - condition)", at_least=0)

    # From experiments/deb/individuals.py
    z: float = parameter(0.1339, "cm", "Zoom factor: the largest structural length", above=0)
    F_m: float = parameter(433.9, "L/d/cm2", "Maximum specific searching rate", above=0)
    v: float = parameter(0.2206, "cm/d", "Energy conductance", above=0)
    kap: float = parameter(0.4974, "", "Share of mobilised reserve for growth and maintenance", above=0, below=1)
    p_M: float = parameter(1504.0, "J/d/cm3", "Somatic maintenance by volume", above=0)
    k_J: float = parameter(0.3151, "1/d", "Maturity maintenance rate", at_least=0)
    E_Hb: float = parameter(0.06165, "J", "Maturity at birth", above=0)
    E_Hp: float = parameter(0.7756, "J", "Maturity at puberty", above=0)

    units = StandardDEB.units | {
        "food": "mgC",
        "biomass": "g",
        "birth_rate": "1/d",
        **dict.fromkeys(("length", "mean_length", "summed_length"), "mm"),
        **dict.fromkeys(("total", "eggs", "animals", "juveniles", "adults", "small", "medium", "large"), "per vessel"),
    }

    @property
    def K(self) -> Scalar:
        """The food in the vessel at which feeding is half its maximum."""
        return super().K * self.volume

    def plausible(self, count: int, *, seed: int = 0) -> dict[str, Floats]:
        """Draw parameter sets around this model's own values, as uncertain as the built-in ones are.

        Args:
            count: The number of sets. The sample is most even for a power of 2.
            seed: The same seed gives the same sets.

        Returns:
            The values by name, which `sweep` takes as its `table`.

        Example:
            >>> jaxebt.models.DaphniaDEB().plausible(64)["kap"].shape
            (64,)
        """
        from scipy.linalg import block_diag
        from scipy.special import ndtri

        sds = _FITTED | _STARVING | _JUDGED
        normal = ndtri(np.array(list(sobol(dict.fromkeys(sds, (1e-9, 1 - 1e-9)), count, seed=seed).values())))
        normal = np.linalg.cholesky(block_diag(_CORRELATIONS, _STARVING_CORRELATIONS, np.eye(len(_JUDGED)))) @ normal
        sets = {
            name: float(getattr(self, name)) * np.exp(sds[name] * row) for name, row in zip(sds, normal, strict=True)
        }
        return sets | {"kap": np.minimum(sets["kap"], 0.99), "shrink_share": np.minimum(sets["shrink_share"], 1)}

    def birth_state(self, env: Environment) -> Values:
        egg = dict(super().birth_state(env))
        newborn = egg | {"e": 1.0, "E_H": 1.001 * self.E_Hb}
        return {"newborn": newborn, "adult": newborn | {"length": 3.5, "E_H": 2 * self.E_Hp}, "egg": egg}

    def thresholds(self, i: Individual, env: Environment) -> Values:
        sizes = {"past_small": i.length - self.medium_length, "past_medium": i.length - self.large_length}
        return {**super().thresholds(i, env), **sizes}

    def observables(self, i: Individual, env: Environment) -> Values:
        small, medium = int(i.born) - int(i.past_small), int(i.past_small) - int(i.past_medium)
        return {**super().observables(i, env), "small": small, "medium": medium, "large": i.past_medium}

    def _in_egg(self, i: Individual) -> dict[str, Scalar]:
        slowing = 1 / (1 + self.t_0 * self.k_M * jnp.abs(self._eggs.pace(i.e)))
        return {name: slowing * rate for name, rate in super()._in_egg(i).items()}

    def fecundity(self, i: Individual, env: Environment) -> Values:
        return {"egg": super().fecundity(i, env)}

    def initial_environment(self) -> Values:
        return {"food": 0.0 if self.food == "fed" else self.max_food}

    def environment(self, env: Environment, impact: Named) -> Values:
        loss = 0.0 if self.food == "constant" else self.food_loss * env.food
        return {"food": super().environment(env, impact)["food"] - loss}
