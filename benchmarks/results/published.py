"""Others' mean test MSE over the four horizons, which the leaderboard is held against."""

DATASETS = ("ETTh1", "ETTh2", "ETTm1", "ETTm2", "Weather")
WIDER_SETS, WIDER_HORIZON = ("Victoria", "Turbine", "Valencia"), "192"  # no figure is published for these


def _by_dataset(*figures: float) -> dict[str, float]:
    return dict(zip(DATASETS, figures, strict=True))


PAPERS_BEST = _by_dataset(0.429, 0.367, 0.375, 0.272, 0.244)  # of any model in the paper, at look-back 96
# One seed each, from the logs of PULSE (Gemost/PULSE b264497); Weather from a figure of HLinear's
BEST_PUBLISHED = _by_dataset(0.411, 0.361, 0.362, 0.262, 0.234)
# DUET, and SearchCast's ridge on ETTm2 and Weather
BEST_WITH_TUNED_HISTORY = _by_dataset(0.398, 0.334, 0.338, 0.237, 0.215)
BEST_FINE_TUNED = {"ETTh1": 0.375, "ETTm1": 0.322, "Weather": 0.206}  # large pretrained models
