"""The flags that say which data to read, and how."""

import codecs
import math
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Literal, get_args, get_origin, get_type_hints

from distdf.data_provider.catalogue import (
    CATALOGUE,
    DEFAULT_SHARES,
    OTHER_NAMES,
    PEMS_SHARES,
    Entry,
    canonical_name,
    own_set_files,
    read_own_set,
)
from distdf.data_provider.errors import DataError

if TYPE_CHECKING:
    ShareOrDate = float | str
else:
    ShareOrDate = str  # what the command line hands over

# How a file is spelled: what a run found in its training file settles doubts about a later one.
SPELLING_FLAGS = ("id_col", "time_across", "absent", "timezone", "date_order", "decimal", "encoding", "weeks")
# Choices that a run keeps for its later files.
LASTING_FLAGS = ("stray_dates", "suffix", "unreadable", "keep_codes", "first_table")
STORED_FLAGS = (*LASTING_FLAGS, "sheet", "na_values", "missing", "max_gap", "aggregate")
# All that count for a later file. The others are settled by the training file.
READING_FLAGS = ("time_col", *SPELLING_FLAGS, *STORED_FLAGS, "header", "future_path")


@dataclass(frozen=True)
class DataOptions:
    """Which data to read, and how. `data` is stored in its usual spelling."""

    data: Annotated[str | None, "a benchmark set, demo (generated), or custom (implied by --data_path)"] = (
        None
    )
    data_path: Annotated[str | None, "your file: CSV, TSV, Excel, Parquet, NumPy or .tsf"] = None
    root_path: Annotated[str | None, "the folder of --data_path"] = None
    dataset_dir: Annotated[str | None, "the folder of the benchmark sets ($DISTDF_DATA, or dataset/)"] = None
    features: Annotated[
        Literal["M", "S", "MS"],
        "M: all channels from all; S: the target from itself; MS: the target from all",
    ] = "M"
    target: Annotated[tuple[str, ...], "the columns that S and MS forecast (OT, else the last)"] = ()
    columns: Annotated[tuple[str, ...], "the channels to use (every numeric column)"] = ()
    freq: Annotated[str | None, "the step that picks the calendar marks: 15min, h, D, W, MS… (inferred)"] = (
        None
    )
    time_col: Annotated[str | None, "the time column, or none (found by its content)"] = None
    id_col: Annotated[
        str | None, "the column that names the series in a file of many, or several: shop,item", "joins"
    ] = None
    split: Annotated[
        tuple[ShareOrDate, ...],
        "shares of training, validation and test rows (0.7 0.1 0.2), or the dates that begin the last two",
    ] = ()
    fold: Annotated[str | None, "K/N: test on the K-th of N periods, of which the last ends as usual"] = None
    missing: Annotated[Literal["fill", "error"], "fill missing cells from the past, or refuse them"] = "fill"
    na_values: Annotated[tuple[str, ...], "more values that mean missing, such as -9999"] = ()
    date_order: Annotated[Literal["auto", "dmy", "mdy", "ymd"], "how to read a date such as 01/02/03"] = (
        "auto"
    )
    timezone: Annotated[str | None, "the time zone of the dates, such as Europe/Berlin"] = None
    decimal: Annotated[Literal["auto", "point", "comma"], "the decimal mark of numbers"] = "auto"
    encoding: Annotated[str | None, "the text encoding, such as cp1252 or gbk (detected)"] = None
    sheet: Annotated[str | None, "the Excel sheet, or the array of an .npz file"] = None
    header: Annotated[int | None, "the line that holds the column names, from 1; 0 for none (detected)"] = (
        None
    )
    time_across: Annotated[bool | None, "each row is a series, and time runs across (detected)"] = None
    absent: Annotated[
        Literal["missing", "zero", "skip"] | None,
        "a step without a row is missing cells, is 0, or is skipped (missing; zero for sums of events)",
    ] = None
    max_gap: Annotated[int | None, "a gap of more steps splits a series (500, or two seasons)"] = None
    aggregate: Annotated[Literal["sum", "mean"] | None, "sum or average the records within each step"] = None
    step: Annotated[str | None, "the step between rows: 15min, h, D, W, MS, QS, YS… (inferred)"] = None
    known_cols: Annotated[tuple[str, ...], "covariates with a known future, such as a promotion plan"] = ()
    future_path: Annotated[str | None, "a file with the future of --known_cols (the data's last rows)"] = None
    holidays: Annotated[str | None, "add the public holidays of a country or region: DE, US-CA"] = None
    stray_dates: Annotated[
        Literal["drop", "keep"] | None,
        "drop or mend a date far from its neighbours, or keep it (drop)",
    ] = None
    suffix: Annotated[
        Literal["magnitude", "unit"] | None, "what the m of 5 m is, where its column does not show it"
    ] = None
    weeks: Annotated[
        Literal["iso", "sunday", "first-sunday", "first-monday"] | None, "how weeks are numbered (detected)"
    ] = None
    unreadable: Annotated[
        Literal["error", "missing"] | None,
        "when the newest cells or many are unreadable: stop, or take them as missing (error)",
    ] = None
    keep_codes: Annotated[bool, "use values such as -9999 as numbers, though they look like codes"] = False
    first_table: Annotated[bool, "of several tables in one file or sheet, read only the first"] = False
    protocol: Annotated[
        Literal["regular", "upstream"],
        "upstream: rows and columns as they stand, one scale and no floor, as with --task_name",
    ] = "regular"

    def __post_init__(self) -> None:
        if self.data is not None:
            # A stored run opens without its set's YAML file, so only loading refuses a name.
            with suppress(DataError):
                object.__setattr__(self, "data", self._usual_name())
                if (entry := self.entry) and not self.split:
                    object.__setattr__(self, "split", entry.split)
        if self.data == "demo" and self.data_path:
            raise DataError("--data demo is generated and reads no file: drop it or --data_path.")
        for name in ("target", "columns", "na_values", "split", "known_cols"):
            given = getattr(self, name)
            object.__setattr__(self, name, (given,) if isinstance(given, str) else tuple(given))
        for name in ("id_col", "time_col"):
            if isinstance(given := getattr(self, name), list | tuple):
                object.__setattr__(self, name, ",".join(given))
        self._check_choices()
        if self.max_gap is not None and self.max_gap < 0:
            raise DataError(f"--max_gap takes a number of steps from 0, not {self.max_gap}.")
        self._check_split()
        if self.fold is not None:
            found = re.fullmatch(r"([1-9][0-9]?)/([1-9][0-9]?)", self.fold)
            if not found or int(found[1]) > int(found[2]):
                raise DataError(f"--fold takes K/N, such as 1/3, not {self.fold!r}.")
        if self.header is not None and self.header < 0:
            raise DataError(f"--header takes a line number from 1, or 0 for no header, not {self.header}.")
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except (LookupError, UnicodeError):
                raise DataError(f"Unknown --encoding {self.encoding!r}. Try utf-8, cp1252 or gbk.") from None

    @property
    def entry(self) -> Entry | None:
        """The benchmark set that `data` names: ours, or the user's own. An unknown name is refused."""
        if self.data in CATALOGUE or self.data in (None, *OTHER_NAMES):
            return CATALOGUE.get(self.data or "")
        return read_own_set(own_set_files(self.dataset_dir)[self._usual_name()])

    @property
    def is_pems(self) -> bool:
        return self.data in ("PEMS", *CATALOGUE) and str(self.data).startswith("PEMS")

    def _usual_name(self) -> str:
        return canonical_name(self.data or "", (*OTHER_NAMES, *own_set_files(self.dataset_dir)))

    @property
    def split_dates(self) -> tuple[str, ...]:
        """Where validation and the test begin, if `split` gives that and not shares."""
        return tuple(map(str, self.split)) if len(self.split) == 2 else ()

    @property
    def fold_of(self) -> tuple[int, ...]:
        """K and N of `fold`."""
        return tuple(map(int, (self.fold or "1/1").split("/")))

    @property
    def first_fold(self) -> "DataOptions":
        """It has the fewest rows, so default lengths that fit it serve all folds."""
        return replace(self, fold=f"1/{self.fold_of[1]}") if self.fold else self

    @property
    def shares(self) -> tuple[float, ...]:
        """Of the training, validation and test rows, unless `split_dates` or a set's protocol fixes them."""
        if len(self.split) == 3:
            shares = [float(share) for share in self.split]
            return tuple(share / round(sum(shares)) for share in shares)
        return PEMS_SHARES if self.is_pems else DEFAULT_SHARES

    def _check_choices(self) -> None:
        for name, hint in _HINTS.items():
            if type(None) in get_args(hint) and getattr(self, name) is not None:
                hint = get_args(hint)[0]
            if get_origin(hint) is Literal and (given := getattr(self, name)) not in get_args(hint):
                raise DataError(f"--{name} takes {', '.join(get_args(hint))}, not {given!r}.")

    def _check_split(self) -> None:
        if not self.split:
            return
        words = [str(item).strip() for item in self.split]
        if len(words) != 2:
            words = [part.strip() for word in words for part in word.split(",") if part]
        if len(words) == 2 and all(re.search(r"\d", word) and not re.match(r"0?\.", word) for word in words):
            object.__setattr__(self, "split", tuple(words))
            return
        try:
            shares = tuple(map(float, words))
        except ValueError:
            shares = ()
        adds_up = any(math.isclose(sum(shares), whole, rel_tol=1e-6) for whole in (1, 10, 100))
        if len(shares) != 3 or min(shares) <= 0 or not adds_up:
            raise DataError(
                "--split takes three positive shares that add up to 1 (or 100), such as 0.7 0.1 0.2, or the "
                f"two dates that begin validation and the test, not {' '.join(words)}."
            )
        object.__setattr__(self, "split", shares)


_HINTS = get_type_hints(DataOptions)
