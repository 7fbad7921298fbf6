# The built-in models. Type checkers read this list, and so does __init__.py. A config names a model by its file.
from .catalogue import BUILT_IN as BUILT_IN
from .chinook_age import ChinookAge as ChinookAge
from .chinook_resource import ChinookResource as ChinookResource
from .chinook_size import ChinookSize as ChinookSize
from .coho import Coho as Coho
from .coho_nursery import CohoNursery as CohoNursery
from .damselfly import Damselfly as Damselfly
from .daphnia_deb import DaphniaDEB as DaphniaDEB
from .daphnia_magna import DaphniaMagna as DaphniaMagna
from .daphnia_moulting import DaphniaMoulting as DaphniaMoulting
from .daphnia_pulex import DaphniaPulex as DaphniaPulex
from .daphnia_stages import DaphniaStages as DaphniaStages
from .food_chain import FoodChain as FoodChain
from .indeterminate_growth import IndeterminateGrowth as IndeterminateGrowth
from .medfly import Medfly as Medfly
from .rosenzweig_macarthur import RosenzweigMacArthur as RosenzweigMacArthur
from .standard_deb import StandardDEB as StandardDEB
