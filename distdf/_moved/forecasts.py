"""What has moved among the parts that put a stored run to use."""

MOVED: dict[str, tuple[str, ...]] = {
    "distdf.exp.diagnosis": ("distdf.exp.forecasting.diagnosis",),
    "distdf.exp.diagnosis_figure": ("distdf.exp.forecasting.diagnosis_figure",),
    "distdf.exp.ensemble": ("distdf.exp.forecasting.ensemble",),
    "distdf.exp.onnx_export": ("distdf.exp.forecasting.onnx_export",),
    "distdf.exp.prediction": ("distdf.exp.forecasting.prediction",),
    "distdf.exp.trained_run": ("distdf.exp.forecasting.trained_run",),
}
