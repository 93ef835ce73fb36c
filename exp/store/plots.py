"""The figures of a run and of a prediction. Names from the data are drawn as plain text."""

import contextlib
import functools
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.dates
import numpy as np
import pandas as pd
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.rcsetup import cycler
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

from distdf._files import atomic_file

OBSERVED, FORECAST, SECOND = "#444444", "#0072b2", "#d55e00"
STYLE: Any = {
    "text.parse_math": False,
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "axes.prop_cycle": cycler(color=[FORECAST, SECOND, "#009e73", "#cc79a7", "#e69f00", "#56b4e9"]),
}


@contextlib.contextmanager
def figure_file(path: Path, width: float, height: float, layout: Any = "constrained") -> Iterator[Figure]:
    """A figure in the project's style, of a size in inches, saved atomically on leaving."""
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(width, height), dpi=110, layout=layout)
        yield figure
        _add_fallback_fonts(figure)
        with atomic_file(path) as file:
            figure.savefig(file, format=path.suffix[1:])


def _add_fallback_fonts(figure: Figure) -> None:
    """Draw what the usual font lacks, such as Japanese names, in installed fonts that have it."""
    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    if texts and (families := _families_with(frozenset("".join(text.get_text() for text in texts)))):
        for text in texts:
            text.set_fontfamily([*text.get_fontfamily(), *families])


@functools.cache
def _families_with(characters: frozenset[str]) -> list[str]:
    usual = font_manager.findfont(font_manager.FontProperties())
    lacking = {ord(character) for character in characters if character.isprintable()}
    lacking -= FT2Font(usual).get_charmap().keys()
    families = []
    # Matplotlib's own list is cached, and so lacks the fonts that were installed since.
    listed = {font.fname for font in font_manager.fontManager.ttflist}
    for path in sorted({*listed, *font_manager.findSystemFonts()}) if lacking else ():
        with contextlib.suppress(OSError, RuntimeError):  # a damaged font, or one of bitmaps
            font = FT2Font(path)
            is_placeholder = "lastresort" in font.family_name.replace(" ", "").lower()
            if font.scalable and not is_placeholder and (found := lacking & font.get_charmap().keys()):
                if path not in listed:
                    font_manager.fontManager.addfont(path)
                families.append(font.family_name)
                if not (lacking := lacking - found):
                    break
    return families


def stacked_panels(figure: Figure, count: int, title: str) -> list[Axes]:
    # Fixed margins: solving a layout takes longer than a small model trains.
    inch = 1 / figure.get_figheight()
    margins = {"left": 0.09, "right": 0.98, "top": 1 - 0.75 * inch, "bottom": 0.5 * inch, "hspace": 0.5}
    figure.suptitle(title, x=margins["left"], y=1 - 0.12 * inch, ha="left", fontweight="bold")
    return list(figure.subplots(count, 1, squeeze=False, gridspec_kw=margins)[:, 0])


def plot_forecasts(path: Path, title: str, panels: Sequence[Mapping[str, Any]]) -> None:
    """One panel each. It has `title`, `times`, `history` and `forecast`, and may have a `label`.

    `times` covers history and horizon. Its `bands` map a name to a lower and an upper edge, widest first,
    and its `backtests` map a number of rows before the end to the forecast from there, earliest first.
    """
    with figure_file(path, 9, 1.1 + 1.9 * len(panels), layout=None) as figure:
        for axes, panel in zip(stacked_panels(figure, len(panels), title), panels, strict=True):
            times, now = time_axis(axes, panel["times"]), len(panel["history"])
            observed = np.array([*panel["history"], *panel.get("label", [])], dtype=float)
            axes.plot(times[: len(observed)], observed, color=OBSERVED, label="observed")
            free, label = 0, "back-tests"  # only those that do not overlap
            for shift, forecast in panel.get("backtests", {}).items():
                if now - shift >= free:
                    past = times[now - shift : now][: len(forecast)]
                    axes.plot(past, forecast[:shift], ".-", ms=2, lw=1, color=SECOND, label=label)
                    free, label = now - shift + len(past), ""
            marker = "o" if len(panel["forecast"]) == 1 else None
            axes.plot(times[now:], panel["forecast"], color=FORECAST, marker=marker, label="forecast")
            for place, (name, (lower, upper)) in enumerate(panel.get("bands", {}).items()):
                axes.fill_between(
                    times[now:], lower, upper, color=FORECAST, alpha=0.12 + 0.07 * place, lw=0, label=name
                )
            axes.axvline(times[now - 1], color="#aaaaaa", linewidth=0.8, linestyle=":")
            axes.set_title(shortened(panel["title"]), loc="left")
        figure.axes[0].legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=6, borderaxespad=0)


def time_axis(axes: Axes, times: Any) -> np.ndarray:
    """Dates, as an index or as text, or step numbers: as values that `axes` labels well."""
    index = pd.Index(times)
    if pd.api.types.is_numeric_dtype(index):
        return index.to_numpy()
    locator = matplotlib.dates.AutoDateLocator(minticks=3, maxticks=9)
    formatter = matplotlib.dates.ConciseDateFormatter(locator)
    formatter.formats[2] = formatter.zero_formats[2] = "%b %d"  # a bare day leaves its month to be guessed
    formatter.offset_formats[2] = "%Y"
    axes.xaxis.set(major_locator=locator, major_formatter=formatter)
    return pd.DatetimeIndex(index).tz_localize(None).to_numpy()


def plot_training(path: Path, title: str, history: Sequence[Mapping[str, Any]]) -> None:
    """For each stage, its training loss and its validation score by epoch, with the best epoch marked."""
    stages, epochs = list(dict.fromkeys(record["stage"] for record in history)), pd.DataFrame(history)
    with figure_file(path, 9, 1.1 + 2.6 * len(stages), layout=None) as figure:
        for axes, stage in zip(stacked_panels(figure, len(stages), title), stages, strict=True):
            records = epochs[epochs["stage"] == stage].set_index("epoch").dropna(axis=1, how="all")
            # An objective's own scale may be far from MSE's, so its MSE term is the better companion.
            training = [name for name in ("train_mse", "train_loss") if name in records][:1]
            validation = list(records.filter(regex="^val_").columns[:1])
            for name in (*training, *validation):
                label = name.replace("train_", "training ").replace("val_", "validation ")
                axes.plot(records[name], marker="o", markersize=3, label=label.replace("mse", "MSE"))
            for name in validation:
                axes.axvline(int(records[name].idxmin()), color="#aaaaaa", linestyle=":", label="best epoch")
            axes.set_title(stage, loc="left")
            axes.set_xlabel("epoch")
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
            axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=3, borderaxespad=0)


def shortened(text: str, width: int = 50) -> str:
    text = " ".join(text.split())
    return text if len(text) <= width else text[: width - 1] + "…"
