"""Set a study's runs beside those of docs/results.csv. It writes one page, beside the manifest.

python -m benchmarks.results.compare STUDY MANIFEST
"""

import sys
from collections.abc import Sequence
from pathlib import Path

from benchmarks.results.page import one_message, study_rows
from benchmarks.results.rows import RUNS, Row, read_rows, setting_and_seed
from benchmarks.results.studies import departures
from distdf.exp.errors import UsageError
from distdf.exp.reports import markdown_table, read_runs
from distdf.exp.store.outputs import outputs
from distdf.exp.store.storage import write_text

_TITLES = ("Model", "Objective", "Data", "T", "Seed", "Your MSE", "Ours", "Difference")
_SHOWN = ("model", "loss", "dataset", "pred_len", "seed")


def comparison(study: str, manifest: Path) -> str:
    """A table of the runs that have the recipe's settings, then a line for each of the others."""
    stored = {setting_and_seed(row): float(row["mse"]) for row in read_rows(RUNS)}

    def cells(row: Row) -> list[str]:
        mse, ours = float(row["mse"]), stored.get(setting_and_seed(row))
        beside = ["", ""] if ours is None else [f"{ours:.4f}", f"{mse - ours:+.4f}"]
        return [*(row[name] for name in _SHOWN), f"{mse:.4f}", *beside]

    rows = [cells(row) for row in study_rows(study, [str(manifest)])]
    parts = [markdown_table(_TITLES, rows, len(_SHOWN))] if rows else []
    for run in read_runs([str(manifest)])[0]:
        if run.status == "finished" and (flags := departures(study, run.command)):
            named, mse = ", ".join(f"`--{flag}`" for flag in flags), run.metrics["mse"]
            parts.append(f"`{run.command}` has MSE {mse:.4f}. It differs from the study in {named}.")
    return "\n\n".join(parts) + "\n"


def main(arguments: Sequence[str]) -> None:
    with one_message():
        if len(arguments) != 2:
            raise UsageError("Give a study and the manifest of its runs.")
        study, manifest = arguments[0], Path(arguments[1])
        text, page = comparison(study, manifest), manifest.with_suffix(".beside_ours.md")
        with outputs(page.parent, "comparison", "--manifest") as scratch:
            write_text(scratch / page.name, text)
    print(text, page, sep="\n")


if __name__ == "__main__":
    main(sys.argv[1:])
