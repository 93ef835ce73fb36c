"""What any release stored must open, whole, in this one."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from test_exp.stored_combinations import shops
from test_exp.stored_formats import FINISHED, INTERRUPTED, TUNE, weight_shapes, write_stores, write_waves

from distdf.exp import Exp_Long_Term_Forecast, predict
from distdf.exp.reports import read_runs
from distdf.exp.store.storage import FORMAT_VERSION

pytestmark = pytest.mark.usefixtures("no_plots")


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def expected(request, in_scratch_folder):
    shutil.copytree(
        Path(__file__).parents[1] / f"stored_runs/format_{request.param}", ".", dirs_exist_ok=True
    )
    write_waves()
    return json.loads(Path("expected.json").read_text())


def test_stored_runs_forecast_as_they_did(expected):
    for run, columns in expected["forecasts"].items():
        forecast = predict(f"results/{run}", "waves.csv", [80])
        for name, values in columns.items():
            assert forecast[name].tolist() == pytest.approx(values, rel=1e-4)


def test_stored_panels_and_combinations_forecast_as_they_did(expected):
    if "stores" not in expected:
        pytest.skip("format 1 has neither")
    for run, columns in expected["stores"].items():
        forecast = predict(run, write_stores(), [80])
        for name, values in columns.items():
            assert forecast[name].tolist() == pytest.approx(values, rel=2e-3)  # ETS is fitted anew


@pytest.mark.parametrize(("version", "tolerance"), [(2, 2e-3), (3, 1e-5)])
def test_a_combination_with_holidays_and_smoothing_forecasts_as_it_did(version, tolerance):
    """Format 2 was made with statsmodels' fit of ETS. Ours moves its forecasts by up to 0.12%."""
    pytest.importorskip("holidays")
    folder = Path(__file__).parents[1] / f"stored_runs/combination_{version}"
    shutil.copytree(folder, ".", dirs_exist_ok=True)
    expected = json.loads(Path("expected.json").read_text())
    forecast = predict(expected["run"], shops(), [80])
    before = expected["columns"]
    for name, values in before.items():
        np.testing.assert_allclose(forecast[name], values, rtol=tolerance)
    widths = np.subtract(before["sales_q90"], before["sales_q10"])  # which no fit of ETS changes
    np.testing.assert_allclose(forecast["sales_q90"] - forecast["sales_q10"], widths, rtol=1e-5)


def test_the_same_command_finds_its_finished_training_and_leaves_format_1_as_it_is(expected):
    (folder,) = Path("results").glob("waves_TQNet_*")
    before, experiment = (
        (folder / "metrics.json").read_text(),
        Exp_Long_Term_Forecast(FINISHED, is_training=False),
    )
    stored = json.loads(before)
    assert experiment.test()["mse"] == pytest.approx(stored["mse"], rel=1e-4)
    assert (experiment.folder.results == folder) == (stored["format"] > 1)
    assert stored["format"] > 1 or (folder / "metrics.json").read_text() == before


def test_stored_runs_are_evaluated_on_their_own_reading_of_the_file(expected, command):
    (folder,) = Path("results").glob("waves_TQNet_*")
    mse = float(command(f"evaluate --run {folder}")[1].split(",")[0].removeprefix("mse:"))
    assert mse == pytest.approx(json.loads((folder / "metrics.json").read_text())["mse"], rel=1e-4)


def test_an_interrupted_run_resumes(expected):
    epochs = []
    experiment = Exp_Long_Term_Forecast(INTERRUPTED, keep_results=True)
    experiment.train(lambda record: epochs.append(record["epoch"]))
    assert epochs == [2]
    assert experiment.test()["mse"] == pytest.approx(expected["resumed_mse"], rel=1e-4)


def test_reports_read_the_folders_and_the_manifest(expected):
    for source, statuses in (("results", ["finished"] * 3 + ["unfinished"]), ("runs.json", ["finished"])):
        runs, skipped = read_runs([Path(source)])
        assert (sorted(run.status for run in runs), skipped) == (statuses, [])


def test_a_study_carries_on(expected, command):
    (study,) = Path("checkpoints/tuning").glob("*/study.json")
    before = json.loads(study.read_text())["trials"]
    assert command(TUNE.replace("--trials 2", "--trials 3 --keep_results 1"))[0] == 0
    after = json.loads(study.read_text())["trials"]
    assert (len(after), after[:2]) == (3, before)


def test_every_models_weights_keep_their_names_and_shapes(expected):
    assert {model: weight_shapes(model) for model in expected["weights"]} == expected["weights"]
