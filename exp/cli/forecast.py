"""`run.py forecast`: from a file to a forecast."""

from pathlib import Path

from distdf.data_provider import DataOptions
from distdf.exp.autoforecast.options import ForecastOptions
from distdf.exp.cli.predict import PredictOptions, add_processing_flags, checked_output, write_prediction
from distdf.exp.settings.flags import Parser, flags_of

_ABOUT = """Back-test several forecasters on a file, combine them, and forecast what follows.

  python run.py forecast --data_path sales.csv --id_col shop --target sales --pred_len 28 --level 80"""


def main(arguments: list[str]) -> int:
    parser = Parser(prog="run.py forecast", description=_ABOUT)
    parser.add_options("output", PredictOptions, ["out"])
    parser.add_options("flags", ForecastOptions)
    add_processing_flags(parser)
    parser.add_options("reading the file", DataOptions, [*flags_of(DataOptions).keys() - {"split", "fold"}])
    flags = parser.read(arguments)
    source = flags.get("data_path") and Path(flags.get("root_path", ""), flags["data_path"])
    out = checked_output(flags.pop("out", PredictOptions.out), source, flags.get("future_path"))

    from distdf.exp.autoforecast.forecaster import AutoForecast

    forecaster = AutoForecast(flags)
    write_prediction(forecaster.run(), out, forecaster.options.quiet)
    return 0
