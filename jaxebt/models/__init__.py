"""The built-in models. Each uses only what a user's model can."""

from jaxebt.modelling.model import Model
from jaxebt.models.daphnia_magna import DaphniaMagna
from jaxebt.models.daphnia_pulex import DaphniaPulex

BUILT_IN: dict[str, type[Model]] = {
    "daphnia_magna": DaphniaMagna,
    "daphnia_pulex": DaphniaPulex,
}

__all__ = ["BUILT_IN", "DaphniaMagna", "DaphniaPulex"]
