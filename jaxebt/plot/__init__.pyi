# The public figures. Type checkers read this list, and so does __init__.py.
from .age_structure import demography as demography
from .age_structure import equilibrium as equilibrium
from .bifurcations import boundaries as boundaries
from .bifurcations import continuation as continuation
from .eigenvalues import mechanisms as mechanisms
from .eigenvalues import stability as stability
from .elasticities import elasticities as elasticities
from .fits import fit as fit
from .fits import profiles as profiles
from .fits import residuals as residuals
from .fits import starts as starts
from .oscillations import cycles as cycles
from .oscillations import pseudo_steady_state as pseudo_steady_state
from .series import series as series
from .sweeps import bifurcation_diagram as bifurcation_diagram
from .sweeps import sweep_map as sweep_map
