from .autoforecast.forecaster import forecast as forecast
from .errors import Diverged as Diverged
from .errors import UsageError as UsageError
from .exp_long_term_forecasting import Exp_Long_Term_Forecast as Exp_Long_Term_Forecast
from .inference.onnx_export import export_onnx as export_onnx
from .inference.predict import predict as predict
from .inference.trained_run import load_run as load_run
from .methods.base import TrainingMethod as TrainingMethod
