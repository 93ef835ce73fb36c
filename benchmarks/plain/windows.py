"""A benchmark file as three data sets of single windows."""

import numpy as np
import pandas as pd
from torch.utils.data import Dataset

from .cases import SEQ_LEN, Case


class SingleWindows(Dataset):
    def __init__(self, values: np.ndarray, marks: np.ndarray, pred_len: int) -> None:
        self.values, self.marks, self.pred_len = values, marks, pred_len

    def __len__(self) -> int:
        return len(self.values) - SEQ_LEN - self.pred_len + 1

    def __getitem__(self, index: int) -> tuple[np.ndarray, ...]:
        history, horizon = slice(index, index + SEQ_LEN), slice(index + SEQ_LEN, None)
        return self.values[history], self.marks[history], self.values[horizon][: self.pred_len]


def read_splits(path: str, case: Case) -> list[SingleWindows]:
    """The training, validation and test windows."""
    frame = pd.read_csv(path)
    dates = pd.DatetimeIndex(frame.pop("date"))
    counts = [dates.hour / 23, dates.day_of_week / 6, (dates.day - 1) / 30, (dates.day_of_year - 1) / 365]
    marks, values, rows = np.stack(counts, axis=1) - 0.5, frame.to_numpy(), len(frame)
    ends = [8640, 11520, 14400] if case.data == "ETTh1" else [int(0.7 * rows), rows - int(0.2 * rows), rows]
    values = (values - values[: ends[0]].mean(axis=0)) / values[: ends[0]].std(axis=0)
    starts = [0, ends[0] - SEQ_LEN, ends[1] - SEQ_LEN]
    return [SingleWindows(values[part], marks[part], case.pred_len) for part in map(slice, starts, ends)]
