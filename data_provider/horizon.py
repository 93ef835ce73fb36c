"""What a forecast needs after a table's end: its last rows, and what is known of the steps that follow."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from distdf.data_provider.cleaning.later_files import Source, read_plan, reread_table, source_name
from distdf.data_provider.cleaning.public_holidays import holiday_columns
from distdf.data_provider.errors import DataError, blaming, counted, listed, quoted
from distdf.data_provider.frequency.marks import calendar_marks
from distdf.data_provider.options import DataOptions
from distdf.data_provider.tables.layout import Layout
from distdf.data_provider.tables.table import Planned, Series, Table, format_stamp

PAUSE_MARGIN = 1.5  # a monthly value comes a few days later in some months


@dataclass(frozen=True, eq=False)
class Future:
    """One entry for each distinct id of a table."""

    series: list[Series]  # the last part of each
    stops: np.ndarray  # [series]: the table's row after that part
    lengths: np.ndarray  # [series]: its number of rows
    times: pd.Index  # [series × horizon], flat: each series continues after its own last row
    marks: np.ndarray  # float32 [series, horizon, marks]
    position: np.ndarray  # int64 [series], of the first forecast step
    known: np.ndarray  # float32 [series, horizon, known] in original units
    ended: np.ndarray  # bool [series]: it stopped clearly before the rest of the file
    ended_targets: np.ndarray  # bool [series, targets]: that column has stopped there, or never began
    notes: list[str]

    def rows(self, count: int) -> np.ndarray:
        """Each series' last `count` table rows. Before its start, its first row stands in."""
        return self.stops[:, None] - np.minimum(np.arange(count, 0, -1), self.lengths[:, None])


@dataclass(frozen=True, eq=False)
class Latest:
    """The input of a forecast, with one entry for each series."""

    ids: list[str] | None
    history: np.ndarray  # float64 [series, seq_len, channels] in original units
    history_marks: np.ndarray  # float32 [series, seq_len, marks]
    horizon_marks: np.ndarray  # float32 [series, pred_len, marks]
    position: np.ndarray  # int64 [series], of the first forecast step
    history_times: list[pd.Index]  # dates, or step numbers
    horizon_times: list[pd.Index]
    notes: list[str]
    history_known: np.ndarray | None = None  # float32 [series, seq_len, known]
    horizon_known: np.ndarray | None = None

    @classmethod
    def of(cls, table: Table, future: Future, seq_len: int, places: np.ndarray) -> "Latest":
        """Of the series at these `places` of the `future`, without their covariates."""
        rows, steps = future.rows(seq_len)[places], future.marks.shape[1]
        return cls(
            ids=[str(future.series[at].id) for at in places] if table.layout.id_col else None,
            history=table.values[rows],
            history_marks=table.marks[rows],
            horizon_marks=future.marks[places],
            position=future.position[places],
            history_times=[table.index[first : last + 1] for first, last in rows[:, [0, -1]]],
            horizon_times=[future.times[at * steps : (at + 1) * steps] for at in places],
            notes=table.notes + future.notes,
        )


def read_latest(
    source: Source, layout: Layout, seq_len: int, pred_len: int, options: DataOptions | None = None
) -> Latest:
    """The last `seq_len` rows of each series. `options` matter only for how the source is spelled."""
    table = reread_table(source, layout, options, recent=seq_len)
    with blaming(source_name(source)):
        future = future_of(table, pred_len, options)
        if not (is_kept := future.lengths >= seq_len).any():
            subject = "its longest series" if table.layout.id_col else "it"
            since = " since its last long gap" if len(table.series) > len(future.series) else ""
            has = f"{subject} has {future.lengths.max():,}{since}"
            raise DataError(f"The run needs the last {seq_len:,} rows, and {has}.")
    is_kept &= ~future.ended | ~(is_kept & ~future.ended).any()
    latest, rows = Latest.of(table, future, seq_len, np.flatnonzero(is_kept)), future.rows(seq_len)[is_kept]
    if left_out := listed(future.series[at].id for at in np.flatnonzero(~is_kept)):
        latest.notes.append(f"Not forecast, as they have ended or lack {seq_len:,} rows: {left_out}.")
    return replace(latest, history_known=table.known[rows], horizon_known=future.known[is_kept])


def future_of(
    table: Table, horizon: int, options: DataOptions | None = None, frame: pd.DataFrame | None = None
) -> Future:
    """The `horizon` steps after each series. `frame` stands in for the file of `options.future_path`."""
    if horizon < 1:
        raise DataError(f"--pred_len must be at least 1, not {horizon}.")
    options, layout = options or DataOptions(), table.layout
    series = list({part.id: part for part in table.series}.values())
    starts, stops = np.array([part[1:] for part in series]).T
    ahead = np.tile(np.arange(1, horizon + 1), len(series))
    times = layout.clock.after(table.index, (stops - 1).repeat(horizon), ahead, starts.repeat(horizon))
    position, notes = layout.positions(times[::horizon]), list[str]()
    # Step numbers need not be one clock for all series.
    behind = np.quantile(position, 0.9, method="higher") - position
    ended = (behind > max(2, min(horizon - 1, table.season))) & layout.is_dated

    source = options.future_path if frame is None else frame
    if source is not None and not layout.known_columns:
        raise DataError("--future_path gives the future of --known_cols, and none were named for training.")
    plans = [table.planned, None if source is None else read_plan(source, layout, options, notes)]
    known = np.full(
        (len(series), horizon, len(layout.known_names) - len(layout.holiday_names)), np.nan, np.float32
    )
    for plan in filter(None, plans):
        given = _place_plan(plan, series, table.index[stops - 1], known.shape, layout)
        known = np.where(np.isnan(given), known, given)
    if (is_unplanned := ended & np.isnan(known).any(axis=(1, 2))).any():
        last = table.known[stops - 1, None, : known.shape[2]]
        known = np.where(np.isnan(known) & is_unplanned[:, None, None], last, known)
        notes.append("Series that have ended keep the last values of their covariates.")
    _require_known(known, series, times, layout)
    marks, holidays = calendar_marks(times, layout.freq), holiday_columns(times, layout)
    return Future(
        series=series,
        stops=stops,
        lengths=stops - starts,
        times=times,
        marks=marks.reshape(len(series), horizon, marks.shape[1]),
        position=position,
        known=np.concatenate([known, holidays.reshape(len(series), horizon, holidays.shape[1])], axis=2),
        ended=ended,
        ended_targets=_ended_targets(table, stops),
        notes=notes,
    )


def _ended_targets(table: Table, stops: np.ndarray) -> np.ndarray:
    """Silent for over a season and two steps, and clearly longer than ever before. Series end at `stops`."""
    ended, starts = np.zeros((len(stops), len(table.targets)), bool), np.append(0, stops[:-1])
    if table.observed is None:
        return ended
    for series, place in np.argwhere(~table.observed[stops - 1][:, table.targets]):
        seen = table.observed[starts[series] : stops[series], table.targets[place]]
        rows = np.flatnonzero(seen)
        usual = max(table.season, 2, PAUSE_MARGIN * np.diff(rows).max(initial=0))
        ended[series, place] = not len(rows) or len(seen) - 1 - rows[-1] > usual
    return ended


def _place_plan(
    plan: Planned, series: list[Series], lasts: pd.Index, shape: tuple[int, ...], layout: Layout
) -> np.ndarray:
    """[series, horizon, known]: the mean of the plan's rows for each step, and NaN where it has none."""
    _, horizon, width = shape
    owners = np.zeros(len(series), np.int64)
    if plan.ids is not None:
        codes: dict[str | None, int] = {id: code for code, id in enumerate(plan.ids)}
        owners = np.array([codes.get(part.id, -1) for part in series])
    stamps = plan.stamps
    if layout.aggregate and len(stamps):
        stamps = layout.step.floor(stamps, layout.anchor_stamps(stamps)[:1])
    is_held = layout.grid.holds(stamps) if layout.grid else np.ones(len(stamps), bool)
    first = np.zeros(len(series), np.int64) if plan.counts_from_end else layout.positions(lasts) + 1
    keys = [plan.series[is_held], layout.positions(stamps)[is_held]]
    means = pd.DataFrame(plan.known[is_held]).groupby(keys).mean()
    wanted = pd.MultiIndex.from_arrays(
        [owners.repeat(horizon), (first[:, None] + np.arange(horizon)).ravel()]
    )
    return means.reindex(wanted).to_numpy(np.float32).reshape(len(series), horizon, width)


def _require_known(known: np.ndarray, series: list[Series], times: pd.Index, layout: Layout) -> None:
    is_missing = np.isnan(known)
    if not is_missing.any():
        return
    at, step, place = np.unravel_index(is_missing.argmax(), known.shape)
    name = [column.name for column in layout.known_columns for _ in column.names][place]
    whose = "" if series[at].id is None else f" of series {quoted(series[at].id)}"
    shorter = (
        f", or lower --pred_len to {covered}" if (covered := is_missing.any(axis=(0, 2)).argmax()) else ""
    )
    raise DataError(
        f"The covariate {quoted(name)} has no value for {format_stamp(times[at * known.shape[1] + step])}"
        f"{whose} ({counted(is_missing[..., place].sum(), 'value')} missing in all). Add rows after the "
        f"target's last value or give them with --future_path{shorter}."
    )
