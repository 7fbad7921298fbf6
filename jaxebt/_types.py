"""The array types that all layers share."""

from typing import TypeAlias

import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float
from numpy.typing import NDArray

Scalar: TypeAlias = Float[Array, ""] | float
"""One number, which may be traced."""

Flag: TypeAlias = Bool[Array, ""] | bool
"""One truth value, which may be traced."""

Elementwise: TypeAlias = Float[Array, "..."] | float
"""One number, or one for each cohort."""

Numbers: TypeAlias = ArrayLike | list[float] | tuple[float, ...]
"""What a user may give where one or several numbers are wanted."""

Floats: TypeAlias = NDArray[np.floating]
"""Numbers on the host, which are never traced."""
