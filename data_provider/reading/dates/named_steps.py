"""Steps that are numbered under a word for time, as M5's are: d_1, d_2…"""

import re

import numpy as np

_NAMED_STEP = re.compile(r"(?i)(?:d|day|t|w|wk|week|month|hour|period|step|time)[ ._-]?(\d+)")
LEAST_STEPS = 13  # a dozen or fewer are as likely sensors or stages


def step_number(text: str) -> float:
    return int(match[1]) if (match := _NAMED_STEP.fullmatch(text)) else np.nan


def are_steps(numbers: np.ndarray) -> bool:
    return len(numbers) >= LEAST_STEPS and bool((np.diff(numbers) == 1).mean() > 0.9)
