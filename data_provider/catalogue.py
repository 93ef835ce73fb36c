"""The benchmark data sets: where they lie, where they come from, and how they are split."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from distdf._text import suggestion
from distdf.data_provider.errors import DataError, quoted

_LIBRARY = (
    "https://huggingface.co/datasets/thuml/Time-Series-Library/resolve/"
    "2b66e59ee19dac8f6f19fb5d4997f289fdfea357"
)
_ETT = "https://raw.githubusercontent.com/zhouhaoyi/ETDataset/1d16c8f4f943005d613b5bc962e9eeb06058cf07"
_PEMS = "https://raw.githubusercontent.com/guoshnBJTU/ASTGNN/9c2e19b98c4cedf1f35214d8789685b6381b3aad/data"
_SKFORECAST = (
    "https://raw.githubusercontent.com/skforecast/skforecast-datasets/"
    "f8c3d7fe5ec41ef86f93e969c31ec4b469b7c949/data"
)


class Original(NamedTuple):
    """The public file from which a set is made. The set's own checksum is then that of its unpacked text."""

    file: str
    sha256: str
    time: str = "datetime"
    columns: str = ""  # those that are kept, if not all
    hours_from_utc: int = 0
    decimals: int | None = None


@dataclass(frozen=True)
class Entry:
    """One benchmark set. `split_ends` are the rows at which its splits end, where the protocol fixes them.

    A user's own set has no checksum, and what only its file can tell is 0 or empty. `split` is as `--split`.
    """

    name: str
    path: str  # under the data folder
    rows: int = 0
    channels: int = 0
    step: str = ""
    season: int = 0
    sha256: str = ""
    credit: str = ""
    horizons: tuple[int, ...] = (96, 192, 336, 720)
    seq_len: int = 96
    split_ends: tuple[int, int, int] | None = None
    split: tuple[str, ...] = ()
    original: Original | None = None

    @property
    def sources(self) -> tuple[str, ...]:
        """Addresses of the file, in the order in which they are tried."""
        if self.path.startswith("more/"):
            return (f"{_SKFORECAST}/{Path(self.path).name}",)
        if self.name.startswith("PEMS"):
            return (f"{_PEMS}/{self.name}/{self.name}.npz",)
        hosts = (_LIBRARY, _ETT) if self.name.startswith("ETT") else (_LIBRARY,)
        return tuple(f"{host}/{self.path}" for host in hosts)


def _ett(name: str, sha256: str) -> Entry:
    per_hour, step = (1, "h") if name.startswith("ETTh") else (4, "15min")
    month = 30 * 24 * per_hour
    return Entry(
        name=name,
        path=f"ETT-small/{name}.csv",
        rows=17_420 * per_hour,
        channels=7,
        step=step,
        season=24 * per_hour,
        sha256=sha256,
        credit="Zhou et al., Informer, AAAI 2021; CC BY-ND 4.0",
        split_ends=(12 * month, 16 * month, 20 * month),
    )


def _pems(name: str, rows: int, channels: int, sha256: str) -> Entry:
    return Entry(
        name=name,
        path=f"PEMS/{name}.npz",
        rows=rows,
        channels=channels,
        step="5min",
        season=288,
        sha256=sha256,
        credit="Caltrans PeMS, as distributed with ASTGNN",
        horizons=(12, 24, 36, 48),
    )


_ENTRIES = (
    _ett("ETTh1", "f18de3ad269cef59bb07b5438d79bb3042d3be49bdeecf01c1cd6d29695ee066"),
    _ett("ETTh2", "a3dc2c597b9218c7ce1cd55eb77b283fd459a1d09d753063f944967dd6b9218b"),
    _ett("ETTm1", "6ce1759b1a18e3328421d5d75fadcb316c449fcd7cec32820c8dafda71986c9e"),
    _ett("ETTm2", "db973ca252c6410a30d0469b13d696cf919648d0f3fd588c60f03fdbdbadd1fd"),
    Entry(
        name="Weather",
        path="weather/weather.csv",
        rows=52_696,
        channels=21,
        step="10min",
        season=144,
        sha256="34ee981d07313e51da2a50bb600072c8ae4a69cb4b0651f4cb93a069d7a2ba63",
        credit="Max Planck Institute for Biogeochemistry, Jena",
    ),
    Entry(
        name="Exchange",
        path="exchange_rate/exchange_rate.csv",
        rows=7_588,
        channels=8,
        step="D",
        season=7,
        sha256="48b4d9d3d508f5104162e85b9a6042e3557fde11aa9f2944eba8c0d0efc89842",
        credit="Lai et al., LSTNet, SIGIR 2018",
    ),
    Entry(
        name="ILI",
        path="illness/national_illness.csv",
        rows=966,
        channels=7,
        step="W",
        season=52,
        sha256="93601f64d2566dc796ca4305adad8b8560c2db1a1ff04543c3bd813a7263570a",
        credit="US Centers for Disease Control and Prevention",
        horizons=(24, 36, 48, 60),
        seq_len=36,
    ),
    Entry(
        name="ECL",
        path="electricity/electricity.csv",
        rows=26_304,
        channels=321,
        step="h",
        season=168,
        sha256="7e45845d54c5219bad0ae6bc1b5316cf8ff9cead5d33fa998a5a51c2e4a497ad",
        credit="UCI Machine Learning Repository, electricity load diagrams",
    ),
    Entry(
        name="Traffic",
        path="traffic/traffic.csv",
        rows=17_544,
        channels=862,
        step="h",
        season=168,
        sha256="cb06463d56fa17d87f47027cd9389ceae82a69eddee51cdb61480e120dab0b16",
        credit="Caltrans PeMS",
    ),
    Entry(
        name="Victoria",
        path="more/victoria.csv.gz",
        rows=52_608,
        channels=2,
        step="30min",
        season=48,
        sha256="bdc6474d09f597dab0cb236870868a38f0857685178dbd3f5cbf7c7fac0845fa",
        credit="O'Hara-Wild, Hyndman, Wang and Godahewa, tsibbledata, 2022",
        original=Original(
            "vic_electricity.csv",
            "6fa81bc3552f8822e984900f727584b82b3f10f41d78a1a0cdda2879a29a122e",
            time="Time",
            columns="Temperature Demand",
            hours_from_utc=10,
            decimals=2,
        ),
    ),
    Entry(
        name="Turbine",
        path="more/turbine.csv.gz",
        rows=36_733,
        channels=11,
        step="h",
        season=24,
        sha256="a4aea468ceca58d6c86ac1a01c5d11965acb9a57aa309bfa203e8cd6dd9668a6",
        credit="Heysem Kaya, UCI Machine Learning Repository, set 551",
        original=Original(
            "turbine_emission.csv", "f367ed1282b2f34e8d685fb585699ee1f219ef9fb2c886e18d856460318a99d8"
        ),
    ),
    Entry(
        name="Valencia",
        path="more/valencia.csv.gz",
        rows=43_824,
        channels=9,
        step="h",
        season=24,
        sha256="bb5e43d9a7dab07eaf75831afd740033b6a1e9ef9645196ecf00f9f32d2517bd",
        credit="Red de Vigilancia y Control de la Contaminación Atmosférica, Valencia",
        original=Original(
            "air_quality_valencia_no_missing.csv",
            "dd3178b394d9a4baf7d0b858ae108724de1e7be54fec6c8384a611429a73bcf5",
            columns="so2 co no no2 pm10 nox o3 veloc. pm2.5",
        ),
    ),
    _pems("PEMS03", 26_208, 358, "34859517425eded66a0014db63de54b95d0428c38890741a1710ed4d3b043de8"),
    _pems("PEMS04", 16_992, 307, "95a3c9b720fffdb85f0330d09bfab41b0b3cad0ca86c0d7d5f3accacb4ac999a"),
    _pems("PEMS07", 28_224, 883, "a07887e610aa986276209bc9384d14ed7858fdcad1ded67f53dca19eb828600b"),
    _pems("PEMS08", 17_856, 170, "e1d03ce74e9fb79149e6e7c37c680214822c4a285baa2f42278cacabcd25c075"),
)

CATALOGUE: dict[str, Entry] = {entry.name: entry for entry in _ENTRIES}

_ALIASES = {"electricity": "ECL", "exchange_rate": "Exchange", "illness": "ILI", "national_illness": "ILI"}

DEFAULT_SHARES, PEMS_SHARES = (0.7, 0.1, 0.2), (0.6, 0.2, 0.2)
OTHER_NAMES = ("demo", "custom", "PEMS")  # that `--data` takes
_OWN_KEYS = {
    "split": "three shares or two dates, such as [0.7, 0.1, 0.2]",
    "season": "a number of rows",
    "seq_len": "a number of rows",
    "horizons": "numbers of rows, such as [24, 48]",
}

# The electricity price (EPF) sets. Without a checksum to vouch for a download, they are the user's files.
PRICE_MARKETS = ("NP", "PJM", "BE", "FR", "DE")


def price_market(data_path: str | None) -> str | None:
    """The EPF set that a file is named after."""
    return next((name for name in PRICE_MARKETS if Path(data_path or "").name == f"{name}.csv"), None)


def dataset_folder(dataset_dir: str | Path | None) -> Path:
    return Path(dataset_dir or os.environ.get("DISTDF_DATA") or "dataset").expanduser()


def own_set_files(dataset_dir: str | Path | None) -> dict[str, Path]:
    """The data folder's YAML files, by the name of the set that each may describe."""
    files = sorted(dataset_folder(dataset_dir).glob("*.y*ml"))
    taken = {*map(str.casefold, (*CATALOGUE, *OTHER_NAMES)), *_ALIASES}
    return {file.stem: file for file in files if file.stem.casefold() not in taken}


def data_sets(dataset_dir: str | Path | None = None) -> dict[str, Entry]:
    """The catalogue, and the user's own sets. YAML files that describe none are passed over."""
    sets = dict(CATALOGUE)
    for name, file in own_set_files(dataset_dir).items():
        with suppress(DataError):
            sets[name] = read_own_set(file)
    return sets


def read_own_set(file: Path) -> Entry:
    import yaml

    try:
        given = yaml.safe_load(file.read_bytes())
    except (OSError, ValueError, RecursionError, yaml.YAMLError) as error:
        raise DataError(f"{file} cannot be read as YAML: {' '.join(str(error).split())}") from None
    if not isinstance(given, dict) or not isinstance(given.get("path"), str):
        raise DataError(f"{file} must name the data's file, as in `path: plant.csv`.")
    fields: dict[str, Any] = {"path": given.pop("path"), "split": tuple(map(str, DEFAULT_SHARES))}
    for key, value in given.items():
        if key not in _OWN_KEYS:
            raise DataError(f"{file}: unknown key {quoted(key)}. It takes path, {', '.join(_OWN_KEYS)}.")
        items = value if isinstance(value, list) and key in ("split", "horizons") else [value]
        words = [] if any(isinstance(item, list | dict) for item in items) else list(map(str, items))
        if len(words) == 1:
            words = words[0].replace(",", " ").split()
        are_counts = all(word.isdecimal() and int(word) for word in words)
        if key == "split" and words:
            fields[key] = tuple(words)
        elif key == "horizons" and words and are_counts:
            fields[key] = tuple(sorted(set(map(int, words))))
        elif len(words) == 1 and are_counts:
            fields[key] = int(words[0])
        else:
            raise DataError(f"{file}: {key} takes {_OWN_KEYS[key]}.")
    return Entry(file.stem, credit=f"your own: {file.name}", **fields)


def canonical_name(name: str, others: tuple[str, ...] = ()) -> str:
    """The usual spelling of a catalogue name, or of one of `others`."""
    names = [*CATALOGUE, *others]
    spellings = {known.casefold(): known for known in names} | _ALIASES
    if name.casefold() in spellings:
        return spellings[name.casefold()]
    if (market := name.upper()) in PRICE_MARKETS:
        raise DataError(
            f"{market} is not downloaded here. Take dataset/EPF/{market}.csv from the repository "
            f"thuml/TimeXer, and give --data_path {market}.csv --features MS --seq_len 168 --pred_len 24"
        )
    if "." in name or "/" in name:
        raise DataError(f"--data takes the name of a data set. For a file, use --data_path {name}")
    raise DataError(
        f"Unknown data set {name!r}.{suggestion(name, names, spell=quoted)} --data takes {', '.join(names)}."
    )
