"""What every design function asks of its numbers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def finite(values: Any, name: str) -> NDArray[np.float64]:
    try:
        numbers = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be numbers in a regular array, not this {type(values).__name__}."
        ) from None
    if not numbers.size or np.ma.is_masked(values) or not np.isfinite(numbers).all():
        raise ValueError(f"{name} must be finite numbers, with none missing.")
    return numbers


def flat(values: Any, name: str) -> NDArray[np.float64]:
    numbers = finite(values, name)
    if numbers.ndim != 1:
        raise ValueError(
            f"{name} must be one flat list, not shape {numbers.shape}. Flatten a grid with ravel()."
        )
    return numbers
