"""The heat maps of a diagnosis."""

from pathlib import Path

from matplotlib.colors import PowerNorm

from distdf.exp.inference.diagnosis import THRESHOLD, Diagnosis
from distdf.exp.store.plots import figure_file

HEADINGS = {"labels": "Raw labels", "FreDF": "FreDF components", "Time-o1": "Time-o1 components"}
_AXIS_LABELS = {
    "labels": "step of the horizon",
    "FreDF": "real parts by frequency, then imaginary parts",
    "Time-o1": "principal component, strongest first",
}


def plot_diagnosis(path: Path, title: str, diagnosis: Diagnosis) -> None:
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
