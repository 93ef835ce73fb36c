"""Others' mean test MSE over the four horizons, which the leaderboard is held against."""

DATASETS = ("ETTh1", "ETTh2", "ETTm1", "Weather")


def _by_dataset(*figures: float) -> dict[str, float]:
    return dict(zip(DATASETS, figures, strict=True))


PAPERS_BEST = _by_dataset(0.429, 0.367, 0.375, 0.244)  # of any model in the DistDF paper, at history 96
BEST_PUBLISHED = _by_dataset(0.420, 0.362, 0.368, 0.237)  # TimeFilter (second-hand), TimeEmb twice, OLinear
BEST_WITH_TUNED_HISTORY = _by_dataset(0.398, 0.334, 0.338, 0.215)  # DUET, and SearchCast's ridge on Weather
