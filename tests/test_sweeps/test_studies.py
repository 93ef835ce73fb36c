import pytest
from test_sweeps.small import ROOT, command

from benchmarks.results.rows import ORDER
from distdf.exp.sweeps.recipe import Recipe

STUDIES = ROOT / "scripts/studies"


def test_every_study_is_on_the_page():
    assert {path.stem for path in STUDIES.glob("*.yaml")} == set(ORDER)


@pytest.mark.parametrize("study", [study for study in ORDER if study != "pulse"])  # it needs their code
def test_a_study_plans_all_its_runs(capsys, study):
    assert command("sweep --dry_run --recipe", STUDIES / f"{study}.yaml") == 0
    assert len(capsys.readouterr().out.splitlines()) == len(Recipe.read(STUDIES / f"{study}.yaml").runs({}))
