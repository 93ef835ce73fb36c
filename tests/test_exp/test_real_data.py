import pytest

from distdf.exp import Exp_Long_Term_Forecast

pytestmark = pytest.mark.usefixtures("no_plots")


@pytest.mark.parametrize(
    ("data", "windows", "mse", "mae"),
    [
        ("ETTh1", [8449, 2785, 2785], 1.29437, 0.71318),
        ("ETTm1", [34369, 11425, 11425], 1.21390, 0.66478),
        ("Weather", [36696, 5175, 10444], 0.25913, 0.25422),
    ],
)
def test_the_naive_forecast_gives_the_protocols_values(real_data, data, windows, mse, mae):
    experiment = Exp_Long_Term_Forecast(model="Naive", data=data, dataset_dir=real_data, quiet=True)
    metrics = experiment.run()
    assert [split["windows"] for split in experiment.splits.bounds.values()] == windows
    assert [metrics["mse"], metrics["mae"]] == pytest.approx([mse, mae], abs=5e-6)
    assert metrics["naive"]["Naive"]["mse"] == metrics["mse"]
    assert experiment.table.is_standard


@pytest.mark.parametrize(
    ("flags", "reference"),
    [({"learning_rate": 1e-4}, 0.3962), ({"loss": "DistDF", "learning_rate": 1e-3}, 0.3831)],
)
def test_dlinear_meets_the_reference_code(real_data, flags, reference):
    metrics = Exp_Long_Term_Forecast(flags, data="ETTh1", dataset_dir=real_data, quiet=True).run()
    assert metrics["mse"] == pytest.approx(reference, abs=0.005)


@pytest.mark.parametrize(
    ("data", "file"), [("PEMS08", "PEMS08_first1282rows.npz"), ("ECL", "electricity_first1000rows_203ch.csv")]
)
def test_the_excerpts_train(real_data, data, file):
    if not (real_data / "excerpts" / file).exists():
        pytest.skip(f"needs excerpts/{file} in the data folder")
    flags = {
        "data": data,
        "root_path": real_data / "excerpts",
        "data_path": file,
        "pred_len": 24,
        "quiet": True,
    }
    metrics = Exp_Long_Term_Forecast(
        flags, loss="DistDF", individual=0, learning_rate=0.01, lradj="type3"
    ).run()
    assert metrics["mse"] < metrics["naive"]["Naive"]["mse"]
