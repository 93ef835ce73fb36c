"""Markdown tables that appear row by row, so that an interrupted benchmark keeps what it measured."""

from collections.abc import Iterable, Sequence

from tabulate import tabulate


def print_header(*titles: str) -> None:
    print()
    print_row(*titles)
    print_row(*["---"] * len(titles))


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def table_text(titles: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A whole table at once."""
    return tabulate(rows, titles, "github", disable_numparse=True)


def verdict(target: str, is_met: bool, quick: bool) -> str:
    """The cell for a target. Targets are set for the full sizes, so a quick run judges none."""
    return f"{target}: {'not judged' if quick else 'met' if is_met else 'MISSED'}"
