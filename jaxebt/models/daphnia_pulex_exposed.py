"""The Kooijman-Metz Daphnia pulex under a toxicant."""

from jaxebt.models.daphnia_pulex import DaphniaPulex
from jaxebt.models.toxicants.stress import StressedDaphnia


class DaphniaPulexExposed(StressedDaphnia, DaphniaPulex):
    """Daphnia pulex that competes for food, with the damage, stress and deaths of DEBtox2019 (Jager 2020).

    Stress on assimilation lowers feeding, and with it growth and births. Maintenance and growth costs act on length
    as in `DEBtox2019`, and egg costs and the hazard to eggs on births. The young are born without damage.

    Example:
        >>> pond = jaxebt.Scenario(jaxebt.models.DaphniaPulexExposed(C=8.0, modes="GR"), end=100)
        >>> [name for name in ("max_food", "kd", "zb") if name in pond.parameters]
        ['max_food', 'kd', 'zb']
    """
