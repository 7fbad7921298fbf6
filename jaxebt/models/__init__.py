"""The built-in models. Each uses only what a user's model can."""

from jaxebt.modelling.model import Model
from jaxebt.models.daphnia_magna import DaphniaMagna
from jaxebt.models.daphnia_pulex import DaphniaPulex
from jaxebt.models.food_chain import FoodChain
from jaxebt.models.medfly import Medfly
from jaxebt.models.rosenzweig_macarthur import RosenzweigMacArthur

BUILT_IN: dict[str, type[Model]] = {
    "daphnia_magna": DaphniaMagna,
    "daphnia_pulex": DaphniaPulex,
    "food_chain": FoodChain,
    "medfly": Medfly,
    "rosenzweig_macarthur": RosenzweigMacArthur,
}

__all__ = ["BUILT_IN", "DaphniaMagna", "DaphniaPulex", "FoodChain", "Medfly", "RosenzweigMacArthur"]
