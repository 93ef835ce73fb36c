import json

import pytest
from test_reports.made_up import make_run

from distdf.exp.errors import UsageError
from distdf.exp.reports import read_runs


def write_manifest(results, entries):
    results.mkdir(exist_ok=True)
    runs = [
        {"flags": flags, "folder": folder and folder.name, "status": status}
        for flags, folder, status in entries
    ]
    (results / "sweep.json").write_text(json.dumps({"format": 1, "runs": runs}))
    return results / "sweep.json"


def test_a_manifest_gives_its_own_runs_and_marks_the_lost_ones(results, tabulate):
    make_run(results, model="Unrelated")
    base = {"data": "ETTh1", "model": "Fredformer", "seed": 1, "max_steps": 2}
    distdf = {**base, "loss": "DistDF", "gamma": 0.2}
    entries = [(flags, make_run(results, **flags), "finished") for flags in (base, distdf)]
    lost = [
        {**distdf, "seed": "2", "gamma": "0.20", "loss": "distdf"},
        {**distdf, "gamma": 0.5},
        {**base, "loss": "FreDF"},
    ]
    entries += [(flags, None, "failed") for flags in lost]
    _, cells, _ = tabulate(sources=[write_manifest(results, entries)])
    assert set(cells.dataset) == {"ETTh1 (trial)"} and set(cells.model) == {"Fredformer"}
    assert dict(zip(cells.loss, cells.trouble.fillna(""), strict=True)) == {
        "DF": "",
        "DistDF (gamma=0.2)": "1 failed",
        "DistDF (gamma=0.5)": "failed",
        "FreDF": "failed",
    }


def test_a_sweep_in_which_nothing_ran_still_has_a_table(results, tabulate):
    manifest = write_manifest(results, [({"data": "pems08"}, results / "gone", "finished")])
    text, cells, _ = tabulate(sources=[manifest])
    assert cells[["dataset", "pred_len", "trouble"]].to_numpy().tolist() == [["PEMS08", "12", "missing"]]
    assert "Skipped a run" in text


def test_unfinished_runs_mark_a_cell_and_split_none(results, tabulate):
    make_run(results)
    make_run(results, status=None, seed=2)
    make_run(results, status=None, learning_rate=0.5)
    assert tabulate()[1][["loss", "trouble"]].to_numpy().tolist() == [["DF", "1 unfinished"]]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("config.json", b'{"format": 1, "opt'),
        ("config.json", b'{"format": 1}'),
        ("config.json", b'{"format": 1, "options": [], "code": 3}'),
        ("config.json", b'{"format": 99}'),
        ("config.json", None),
        ("metrics.json", b"\xff\x00\xfe"),
        ("metrics.json", b'{"format": 1}'),
        ("metrics.json", b'{"format": 1, "status": "finished", "mse": NaN, "mae": 1}'),
        ("metrics.json", b'{"format": 1, "status": "finished", "mse": "low", "mae": 1}'),
    ],
)
def test_a_damaged_folder_is_named_and_skipped(results, name, content):
    sound, damaged = make_run(results), make_run(results, seed=2)
    (damaged / name).unlink()
    if content:
        (damaged / name).write_bytes(content)
    runs, (message,) = read_runs([results])
    assert [run.folder for run in runs] == [sound] and damaged.name in message


@pytest.mark.parametrize("content", ['{"format": 1}', '{"format": 1, "runs": [3]}', "a,b\n1,2"])
def test_a_file_that_is_no_manifest_is_refused(tmp_path, content):
    (tmp_path / "file").write_text(content)
    with pytest.raises(UsageError, match="not a sweep's manifest"):
        read_runs([tmp_path / "file"])
