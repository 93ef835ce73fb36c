"""The flags that say which data to read, and how."""

import codecs
import math
from dataclasses import dataclass
from typing import Annotated, Literal, get_args, get_origin, get_type_hints

from .catalogue import canonical_name
from .errors import DataError


@dataclass(frozen=True)
class DataOptions:
    """Which data to read, and how. `data` is stored in its usual spelling."""

    data: Annotated[str | None, "a benchmark set, demo (generated), or custom (implied by --data_path)"] = (
        None
    )
    data_path: Annotated[str | None, "your file: CSV, TSV, Excel, Parquet or NumPy"] = None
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
    id_col: Annotated[str | None, "the column that names the series in a file of many"] = None
    split: Annotated[tuple[float, ...], "shares of training, validation and test rows (0.7 0.1 0.2)"] = ()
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

    def __post_init__(self) -> None:
        if self.data is not None:
            object.__setattr__(self, "data", canonical_name(self.data, ("demo", "custom", "PEMS")))
        if self.data == "demo" and self.data_path:
            raise DataError("--data demo is generated and reads no file: drop it or --data_path.")
        for name in ("target", "columns", "na_values", "split"):
            given = getattr(self, name)
            object.__setattr__(self, name, (given,) if isinstance(given, str) else tuple(given))
        self._check_choices()
        self._check_split()
        if self.header is not None and self.header < 0:
            raise DataError(f"--header takes a line number from 1, or 0 for no header, not {self.header}.")
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except (LookupError, UnicodeError):
                raise DataError(f"Unknown --encoding {self.encoding!r}. Try utf-8, cp1252 or gbk.") from None

    @property
    def is_pems(self) -> bool:
        return self.data is not None and self.data.startswith("PEMS")

    def _check_choices(self) -> None:
        for name, hint in get_type_hints(DataOptions).items():
            if get_origin(hint) is Literal and (given := getattr(self, name)) not in get_args(hint):
                raise DataError(f"--{name} takes {', '.join(get_args(hint))}, not {given!r}.")

    def _check_split(self) -> None:
        if not self.split:
            return
        adds_up = any(math.isclose(sum(self.split), whole, rel_tol=1e-6) for whole in (1, 10, 100))
        if len(self.split) != 3 or min(self.split) <= 0 or not adds_up:
            raise DataError(
                "--split takes three positive shares that add up to 1 (or 100), such as 0.7 0.1 0.2, "
                f"not {' '.join(map(str, self.split))}."
            )
