"""Building or fitting a model without disturbing the caller's random numbers."""

import contextlib
import random
from collections.abc import Iterator

import numpy as np
import torch


@contextlib.contextmanager
def own_random_state(seed: int) -> Iterator[None]:
    """Seed torch's CPU stream. On leaving, that stream, Python's and NumPy's are as they were before."""
    python_state, numpy_state = random.getstate(), np.random.get_state()
    try:
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)
