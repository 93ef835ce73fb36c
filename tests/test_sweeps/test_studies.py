import json
from pathlib import Path

import pytest
from test_sweeps.small import ROOT, SMALL, command

from benchmarks.results.ensembles import planned_ensembles, score_ensembles
from benchmarks.results.rows import ORDER
from distdf.exp.reports import read_runs
from distdf.exp.sweeps.recipe import Recipe

STUDIES = ROOT / "scripts/studies"


def test_every_study_is_on_the_page():
    assert {path.stem for path in STUDIES.glob("*.yaml")} == set(ORDER)


@pytest.mark.parametrize("study", ORDER)
def test_a_study_plans_all_its_runs(capsys, study):
    assert command("sweep --dry_run --recipe", STUDIES / f"{study}.yaml") == 0
    assert len(capsys.readouterr().out.splitlines()) == len(Recipe.read(STUDIES / f"{study}.yaml").runs({}))


def test_only_whole_ensembles_are_scored_and_their_commands_give_their_rows():
    recipe = Recipe({"model": ["TiDE", "TQNet"], "loss": ["DF", "DistDF", "FreDF", "MAE"]})
    assert sorted(map(len, planned_ensembles(recipe).values())) == [2, 2, 2, 2, 4, 4, 8]
    assert command(f"sweep {SMALL} --model TiDE,TQNet --loss DF,MAE") == 0
    rows = list(score_ensembles(recipe, read_runs(["results"])[0]))
    assert [row["ensemble"] for row in rows] == ["TiDE and TQNet with DF", "TiDE and TQNet with MAE"]
    for split, column in (("val", "val_mse"), ("test", "mse")):
        assert command(rows[1]["command"].removeprefix("python run.py "), "--on", split, "--out=a.json") == 0
        stored = json.loads(Path("a.json").read_text())
        assert stored["mse"] == float(rows[1][column])
        assert [name.split("_")[1:3] for name in stored["ensemble"]] == [["TiDE", "MAE"], ["TQNet", "MAE"]]
