"""Holding the cells of a long file in few bytes."""

import numpy as np


def narrowed(numbers: np.ndarray) -> np.ndarray:
    """Whole numbers in the smallest signed type that holds them; anything else as it is."""
    if numbers.dtype.kind != "i" or not numbers.size:
        return numbers
    return numbers.astype(np.min_scalar_type(min(int(numbers.min()), -int(numbers.max()) - 1)))
