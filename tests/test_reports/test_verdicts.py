"""Which comparisons get a verdict, a rank or a cell of their own."""

import numpy as np
import pytest
from test_reports.made_up import make_run

from distdf.exp.reports import drawing, figures, write_report
from distdf.exp.store.storage import write_json


def tuned(folder, trials=20, **search):
    write_json(folder / "tuning.json", {"trials": trials, "search": search})


def clear_gain(results, seeds=(1, 2, 3), theirs=None, **flags):
    """DF and DistDF on each seed, with a gain far beyond their noise. Returns the folders of each."""
    baseline = [make_run(results, 0.4 + seed / 1e3, seed=seed, **flags) for seed in seeds]
    flags |= {"loss": "DistDF"} | (theirs or {})
    return baseline, [make_run(results, 0.39 + seed / 1.01e3, seed=seed, **flags) for seed in seeds]


def test_verdicts_are_corrected_without_any_flag(results, tabulate):
    for seed, gain in enumerate([0.007, 0.010, 0.013]):
        make_run(results, 0.4, seed=seed)
        make_run(results, 0.4 - gain, seed=seed, loss="DistDF")
    text, _, differences = tabulate()
    [row] = differences.itertuples()
    assert row.p < 0.05 < row.p_holm and row.verdict == "within noise" and "before Holm's" in text


@pytest.mark.parametrize(
    ("first", "second", "verdict"),
    [
        (None, None, "other settings differ"),
        ({"learning_rate": "a"}, {"learning_rate": "a", "gamma": "b"}, "better"),
        (None, {"learning_rate": "a"}, "other settings differ"),
        ({"learning_rate": "a"}, {"learning_rate": "wider"}, "other settings differ"),
        ({"learning_rate": "a"}, {"learning_rate": "a", "trials": 40}, "other settings differ"),
        ({"dropout": "a"}, {"dropout": "a"}, "other settings differ"),
    ],
)
def test_other_settings_bar_a_verdict_unless_tuned_alike(results, tabulate, first, second, verdict):
    both = clear_gain(results, theirs={"learning_rate": 0.5})
    for folders, terms in zip(both, (first, second), strict=True):
        for folder in folders if terms else ():
            tuned(folder, **terms)
    [row] = tabulate()[2].itertuples()
    assert row.verdict == verdict and np.isnan(row.p) == (verdict != "better")


def test_a_model_has_no_rank_or_verdict_on_data_that_it_has_seen(results, tabulate):
    for data in ("ECL", "PEMS08"):
        for seed in (1, 2, 3):
            seen = {"pretrained": {"has_seen_data": data == "PEMS08"}}
            make_run(
                results, 0.111 + seed / 1e4, model="TTM", data=data, hash=data, seed=seed, more_config=seen
            )
            for model, mse in (("A", 0.3), ("B", 0.4)):
                make_run(results, mse, model=model, data=data, hash=data, seed=seed)
    text, _, differences = tabulate(against="B")
    verdicts = differences[differences.model == "TTM"].set_index("dataset").verdict
    assert verdicts.to_dict() == {"ECL": "better", "PEMS08": "pretrained on this data"}
    assert "**0.111**" in text and " 0.111† " in text and text.count("**0.300**") == 1
    assert "| TTM" not in text.split("## Ranks")[1]


def test_floored_and_unfloored_runs_have_their_own_cells(train, tabulate):
    train(), train(allow_negative=True), train(protocol="upstream", seed=2)
    text, cells, _ = tabulate()
    assert cells.seeds.tolist() == [1, 1, 1] and "repeats" not in text
    assert sorted(cells.dataset) == [
        "a (protocol=benchmark, floor=none)",
        "a (protocol=regular, floor=0)",
        "a (protocol=regular, floor=none)",
    ]


def test_a_damaged_side_file_costs_only_its_columns(results, tabulate):
    for folder in sum(clear_gain(results), []):
        for name in ("efficiency.json", "tuning.json"):
            (folder / name).write_text("PK\x03\x04{")
    _, cells, differences = tabulate("efficiency")
    assert cells.seeds.tolist() == [3, 3] and differences.verdict.tolist() == ["better"]


def test_figures_of_many_settings_have_few_lines_and_one_colour_a_method(results, tmp_path, monkeypatch):
    colours, legend = {}, drawing.legend

    def watch(figure):
        for axes in figure.axes:
            lines = [line for line in axes.lines if not line.get_label().startswith("_")]
            assert len(lines) + len(axes.containers) <= len(drawing.COLOURS) + 1
            for line in lines:
                colours.setdefault(line.get_label().split(",")[0], set()).add(line.get_color())
        legend(figure)

    monkeypatch.setattr(drawing, "legend", watch)
    monkeypatch.setattr(figures.Figure, "savefig", lambda *_, **__: None)
    steps = {"per_step": {"mse": [0.4] * 96}}
    make_run(results, extra=steps)
    for gamma in range(40):
        make_run(results, loss="DistDF", gamma=gamma / 40, extra=steps)
    assert "A crowded figure" in write_report([results], tmp_path / "out").markdown
    assert "DF" in colours and all(len(own) == 1 for own in colours.values())
