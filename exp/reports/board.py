"""The report in TensorBoard: its tables, its figures, and every run's curves."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

from matplotlib.image import imread
from torch.utils.tensorboard import SummaryWriter

from distdf.exp.reports.figures import Picture, read_history
from distdf.exp.reports.runs import Run


def write_board(folder: Path, markdown: str, pictures: Sequence[Picture], runs: Sequence[Run]) -> None:
    with SummaryWriter(folder / "report") as board:
        board.add_text("tables", markdown)
        for picture in pictures:
            board.add_image(picture.path.stem, imread(picture.path), dataformats="HWC")
    for run in runs:
        if run.folder is None:
            continue
        with SummaryWriter(folder / run.folder.resolve().name) as board:
            for name, value in run.metrics.items():
                board.add_scalar(f"result/{name}", value, 0)
            with contextlib.suppress(ValueError):  # a run without a readable history has no curves
                curves = read_history(run).melt(["stage", "epoch"]).dropna()
                for stage, epoch, name, value in curves.itertuples(index=False):
                    board.add_scalar(f"{stage}/{name}", value, epoch)
