"""Type aliases."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[Any]
type RandomLike = int | np.random.RandomState | np.random.Generator | None
