"""The built-in models. Each uses only what a user's model can."""

from jaxebt.modelling.model import Model
from jaxebt.models.chinook_age import ChinookAge
from jaxebt.models.chinook_resource import ChinookResource
from jaxebt.models.chinook_size import ChinookSize
from jaxebt.models.coho import Coho
from jaxebt.models.coho_nursery import CohoNursery
from jaxebt.models.damselfly import Damselfly
from jaxebt.models.daphnia_magna import DaphniaMagna
from jaxebt.models.daphnia_moulting import DaphniaMoulting
from jaxebt.models.daphnia_pulex import DaphniaPulex
from jaxebt.models.daphnia_stages import DaphniaStages
from jaxebt.models.food_chain import FoodChain
from jaxebt.models.medfly import Medfly
from jaxebt.models.rosenzweig_macarthur import RosenzweigMacArthur

BUILT_IN: dict[str, type[Model]] = {
    "chinook_age": ChinookAge,
    "chinook_resource": ChinookResource,
    "chinook_size": ChinookSize,
    "coho": Coho,
    "coho_nursery": CohoNursery,
    "damselfly": Damselfly,
    "daphnia_magna": DaphniaMagna,
    "daphnia_moulting": DaphniaMoulting,
    "daphnia_pulex": DaphniaPulex,
    "daphnia_stages": DaphniaStages,
    "food_chain": FoodChain,
    "medfly": Medfly,
    "rosenzweig_macarthur": RosenzweigMacArthur,
}

__all__ = [
    "BUILT_IN",
    "ChinookAge",
    "ChinookResource",
    "ChinookSize",
    "Coho",
    "CohoNursery",
    "Damselfly",
    "DaphniaMagna",
    "DaphniaMoulting",
    "DaphniaPulex",
    "DaphniaStages",
    "FoodChain",
    "Medfly",
    "RosenzweigMacArthur",
]
