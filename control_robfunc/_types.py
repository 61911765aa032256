"""Type aliases shared by the whole package."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
#: Block name to value, for one perturbation or a batch of them.
Values: TypeAlias = Mapping[str, Any]
#: python-control's time base: 0, a period, True (discrete) or None (either).
Timebase: TypeAlias = float | bool | None
Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | np.random.BitGenerator | None
