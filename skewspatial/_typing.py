"""Type aliases."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
RandomLike: TypeAlias = int | np.random.RandomState | np.random.Generator | None
