"""The pretrained models' table."""

from collections.abc import Sequence

from benchmarks.results.published import DATASETS
from benchmarks.results.rows import Row
from distdf.exp.reports import markdown_table
from distdf.exp.reports.cells import grouped


def pretrained_table(rows: Sequence[Row]) -> str:
    """Errors on every window come first. Those on a stride compare only with each other."""
    own = [row for row in rows if row["study"] == "pretrained"]
    entrants = grouped(
        own, lambda row: (row["stride"], row["model"], row["loss"] != "zero-shot", row["loss"])
    )
    table = []
    for (stride, model, is_tuned, loss), alike in sorted(entrants.items()):
        errors = {row["dataset"]: f"{float(row['mse']):.4f} / {float(row['mae']):.4f}" for row in alike}
        name = f"{model}, fine-tuned with {loss}" if is_tuned else f"{model}, zero-shot"
        contexts = ", ".join(sorted({row["seq_len"] for row in alike}))
        windows = f"1 in {stride}" if stride else "all"
        table.append([name, contexts, windows, *(errors.get(dataset, "") for dataset in DATASETS)])
    return markdown_table(["Test MSE / MAE", "Context", "Windows", *DATASETS], table)
