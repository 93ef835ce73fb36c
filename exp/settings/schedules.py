"""Learning-rate schedules, as pure functions of where training stands: resuming needs no state."""

import math

from distdf.exp.settings.options import TrainingOptions

_WARM_UP_STEPS = 50
_TYPE2_RATE_AFTER_EPOCH = {2: 5e-5, 4: 1e-5, 6: 5e-6, 8: 1e-6, 10: 5e-7, 15: 1e-7, 20: 5e-8}


def rate_and_momentum(
    options: TrainingOptions, epoch: int, step: int, epoch_steps: int
) -> tuple[float, float]:
    """Adam's rate and β₁ at `step` (from 0) of `epoch` (from 1)."""
    rate = options.learning_rate
    if factors := options.epoch_factors:
        return rate * factors[min(epoch, len(factors)) - 1], options.adam_beta1
    match options.lradj:
        case "TST":
            return _one_cycle(options, (epoch - 1) * epoch_steps + step, options.train_epochs * epoch_steps)
        case "warm_cosine":
            done = (epoch - 1) * epoch_steps + step
            rate *= min(1, (done + 1) / _WARM_UP_STEPS)
            rate *= (1 + math.cos(math.pi * done / (options.train_epochs * epoch_steps))) / 2
        case "cyclenet":
            # Its authors set up a one-cycle schedule and never step it, which leaves its start behind.
            return rate / 25 if epoch == 1 else rate * 0.8 ** max(0, epoch - 4), 0.95
        case "type1":
            rate *= 0.5 ** max(0, epoch - 2)
        case "halve":
            rate *= 0.5 ** (epoch - 1)
        case "type3":
            rate *= 0.9 ** max(0, epoch - 4)
        case "cosine":
            rate *= (1 + math.cos(math.pi * (epoch - 1) / options.train_epochs)) / 2
        case "type2":
            rate = [rate, *(fixed for after, fixed in _TYPE2_RATE_AFTER_EPOCH.items() if epoch > after)][-1]
        case "type2_dips":
            rate = _TYPE2_RATE_AFTER_EPOCH.get(epoch - 1, rate)
    return rate, options.adam_beta1


def _one_cycle(options: TrainingOptions, step: int, total_steps: int) -> tuple[float, float]:
    """PyTorch's OneCycleLR at its defaults, which also moves β₁ against the rate."""
    peak_step, peak = options.pct_start * total_steps - 1, options.learning_rate
    if step < peak_step:
        floor, distance = peak / 25, 1 - step / peak_step
    else:
        floor, distance = peak / 25e4, (step - peak_step) / (total_steps - 1 - peak_step)
    height = (1 + math.cos(math.pi * distance)) / 2
    return floor + (peak - floor) * height, 0.95 - 0.1 * height
