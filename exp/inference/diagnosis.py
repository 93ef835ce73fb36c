"""How correlated a horizon's labels remain once the history is known, and what that does to MSE.

Each target channel's training labels are regressed on its own history. With Σ the covariance of the
residuals, the partial correlations are Σ's correlations, and an error e has the bias eᵀΣ⁻¹e − eᵀe.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.special
import torch
from matplotlib.colors import PowerNorm
from torch import Tensor
from tqdm import tqdm

from distdf.data_provider import Splits, Table, Windows
from distdf.data_provider.errors import counted, listed
from distdf.exp.errors import UsageError
from distdf.exp.inference.trained_run import TrainedRun
from distdf.exp.store.plots import figure_file
from distdf.losses import covariance_of_windows
from distdf.losses.time_o1 import TimeO1

THRESHOLD = 0.1
HEADINGS = {"labels": "Raw labels", "FreDF": "FreDF components", "Time-o1": "Time-o1 components"}
VIEWS = tuple(HEADINGS)
_AXIS_LABELS = {
    "labels": "step of the horizon",
    "FreDF": "real parts by frequency, then imaginary parts",
    "Time-o1": "principal component, strongest first",
}
_ROUNDING = 1e-10  # a variance below this, in a standardised series, is none
_MOST_INVERSE_VALUES = 1 << 26  # held at once, for one pass over the test windows


@dataclass(frozen=True)
class Diagnosis:
    """The dictionaries have an entry for each of `VIEWS`."""

    channels: list[str]  # the targets, without those that their history determines
    moduli: dict[str, np.ndarray]  # [pred_len, pred_len]: |partial correlation|, averaged over the channels
    shares: dict[str, list[float]]  # for each channel, of the off-diagonal moduli above `THRESHOLD`
    bias: dict[str, float] | None  # of a run, averaged over its test windows and the channels
    notes: list[str]

    def report(self) -> dict[str, Any]:
        return {
            "threshold": THRESHOLD,
            "share": {view: float(np.mean(shares)) for view, shares in self.shares.items()},
            "per_channel": {"name": self.channels, **self.shares},
            "bias": self.bias,
        }


def diagnose(table: Table, splits: Splits, run: TrainedRun | None = None) -> Diagnosis:
    """The partial correlations of the training labels, and the bias of `run` if it was trained on them."""
    seq_len, pred_len = splits.train.seq_len, splits.train.pred_len
    _require_enough(splits.train)
    series, starts = splits.training_series()
    starts = torch.arange(seq_len, len(series) - pred_len + 1) if starts is None else starts
    names = [table.columns[target] for target in table.targets]
    fixed_bases = [torch.eye(pred_len, dtype=torch.float64), fourier_basis(pred_len)]
    time_o1 = TimeO1(TimeO1.Options()).double()
    moduli = torch.zeros(len(VIEWS), pred_len, pred_len, dtype=torch.float64)
    shares: dict[int, list[float]] = {}
    inverses: dict[int, Tensor] = {}
    sums = torch.zeros(2, dtype=torch.float64)
    for channel in tqdm(range(len(names)), "Diagnosing", unit=" channels", leave=False, disable=None):
        values = series[:, channel, None].cpu().double()
        covariance = conditional_covariance(values, starts, seq_len, pred_len)
        if covariance.diagonal().max() > _ROUNDING:
            bases = [*fixed_bases, time_o1.learn_basis(values, starts, pred_len)[0]]
            own = torch.stack([correlations(basis.T @ covariance @ basis).abs() for basis in bases])
            moduli += own
            shares[channel] = [share_above_threshold(view) for view in own]
            if run:
                inverses[channel] = torch.linalg.pinv(covariance, atol=_ROUNDING, hermitian=True)
        is_full = len(inverses) * pred_len**2 >= _MOST_INVERSE_VALUES
        if run and inverses and (is_full or channel == len(names) - 1):
            sums += _error_norms(run, splits.test, inverses)
            inverses = {}

    determined = [name for channel, name in enumerate(names) if channel not in shares]
    if not shares:
        raise UsageError(
            f"The history determines every label of {listed(determined)}, so no correlation is left to "
            "measure. Choose other columns."
        )
    weighted, plain = (sums / len(shares)).tolist()
    return Diagnosis(
        channels=[names[channel] for channel in shares],
        moduli=dict(zip(VIEWS, (moduli / len(shares)).numpy(), strict=True)),
        shares={view: [row[place] for row in shares.values()] for place, view in enumerate(VIEWS)},
        bias={"bias": weighted - plain, "mahalanobis": weighted, "squared_error": plain} if run else None,
        notes=list(_notes(table, splits.train, determined)),
    )


def plot_diagnosis(path: Path, title: str, diagnosis: Diagnosis) -> None:
    """A heat map of each view."""
    shares = diagnosis.report()["share"]
    scale = PowerNorm(0.5, vmin=0, vmax=1)  # spreads out the small values, around the threshold
    with figure_file(path, 11, 3.9) as figure:
        figure.suptitle(title, x=0.01, ha="left", fontweight="bold")
        for axes, (view, moduli) in zip(figure.subplots(1, 3), diagnosis.moduli.items(), strict=True):
            last = len(moduli) + 0.5
            image = axes.imshow(moduli, cmap="magma_r", norm=scale, extent=(0.5, last, last, 0.5))
            axes.set_title(f"{HEADINGS[view]}: {shares[view]:.1%} above {THRESHOLD}", loc="left")
            axes.set_xlabel(_AXIS_LABELS[view])
            axes.locator_params(integer=True, nbins=6)
        averaged = f", mean of {len(diagnosis.channels):,} channels" if len(diagnosis.channels) > 1 else ""
        label = f"|partial correlation|{averaged}"
        figure.colorbar(image, ax=figure.axes, ticks=[0, THRESHOLD, 0.25, 0.5, 1], label=label, pad=0.015)


def conditional_covariance(series: Tensor, starts: Tensor, seq_len: int, pred_len: int) -> Tensor:
    """Of the labels that begin at `starts` of `series` [rows, 1], after regression on their histories."""
    joint = covariance_of_windows(series, starts - seq_len, seq_len + pred_len)
    history, cross, label = joint[:seq_len, :seq_len], joint[:seq_len, seq_len:], joint[seq_len:, seq_len:]
    strengths, directions = torch.linalg.eigh(history)
    varying = strengths > _ROUNDING
    explained = (directions[:, varying] / strengths[varying].sqrt()).T @ cross
    return (label - explained.T @ explained) * len(starts) / (len(starts) - len(explained) - 1)


def fourier_basis(length: int) -> Tensor:
    """Columns that give a spectrum's real parts, then those of its imaginary parts that are not always 0."""
    spectrum = torch.fft.rfft(torch.eye(length, dtype=torch.float64), norm="ortho")
    return torch.cat([spectrum.real, spectrum.imag[:, 1 : (length + 1) // 2]], dim=1)


def correlations(covariance: Tensor) -> Tensor:
    """The correlation matrix, in which a component without variance correlates with nothing."""
    variances = covariance.diagonal()
    scale = torch.where(variances > _ROUNDING, variances.rsqrt(), 0)
    return (covariance * scale * scale[:, None]).clamp(-1, 1)


def share_above_threshold(moduli: Tensor) -> float:
    pairs = len(moduli) * (len(moduli) - 1) / 2
    return int((moduli > THRESHOLD).triu(1).sum()) / pairs


def _error_norms(run: TrainedRun, test: Windows, inverses: dict[int, Tensor]) -> Tensor:
    """eᵀΣ⁻¹e and eᵀe, averaged over the run's test windows and summed over the channels of `inverses`."""
    windows = test.every(run.config.training.eval_stride)
    weighted = plain = 0.0
    for batch, forecast in run.step.over(windows, run.batch_size(run.model)):
        errors = (batch.label - forecast).cpu()
        for channel, inverse in inverses.items():
            error = errors[..., channel].double()
            weighted += float((error @ inverse * error).sum())
            plain += float(error.square().sum())
    return torch.tensor([weighted, plain], dtype=torch.float64) / len(windows)


def _require_enough(windows: Windows) -> None:
    seq_len, pred_len = windows.seq_len, windows.pred_len
    if pred_len < 2:
        raise UsageError("A horizon of one step has no correlations. Give a --pred_len of at least 2.")
    if len(windows) <= seq_len + pred_len:
        raise UsageError(
            f"Regressing {pred_len} labels on {counted(seq_len, 'history step')} takes more than "
            f"{seq_len + pred_len} training windows, and there are {len(windows)}. "
            "Shorten --seq_len or --pred_len."
        )


def _notes(table: Table, windows: Windows, determined: list[str]) -> Iterable[str]:
    if determined:
        yield f"Left out, because the history determines every label: {listed(determined)}."
    # The square of a sample correlation of independent normal values follows a beta distribution.
    chance = scipy.special.betaincc(0.5, (len(windows) - windows.seq_len - 2) / 2, THRESHOLD**2)
    if chance > 0.01:
        yield f"With so few windows, white noise would put about {chance:.0%} above {THRESHOLD} too."
    if table.observed is not None and not table.observed[:, table.targets].all():
        filled = 1 - table.observed[:, table.targets].mean()
        yield f"{filled:.1%} of the values were filled in. They count as data here, and add correlation."
