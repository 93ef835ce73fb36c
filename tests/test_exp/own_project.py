"""A researcher's folder: a model and a loss, each with a flag and with helpers of every kind."""

from pathlib import Path

FILES = {
    "models/Mine.py": """
from dataclasses import dataclass
from layers.myblock import Block
from layers.normalization import measure
from models import Forecaster
from ._helper import SHIFT

@dataclass(frozen=True)
class Options:
    damping: float = 1.0

class Model(Forecaster):
    name = "MyNet"

    def __init__(self, options, shape):
        super().__init__(options, shape)
        self.block = Block(shape.seq_len, shape.pred_len)

    def forward(self, history, context):
        scale = measure(history.mT)
        return scale.restore(self.options.damping * self.block(scale.normalize(history.mT))).mT + SHIFT
""",
    "models/_helper.py": "SHIFT = 0.01\n",
    "layers/myblock.py": """
from layers.linear import Linear
from utils.numbers import GAIN

class Block(Linear):
    def forward(self, series):
        return GAIN * super().forward(series)
""",
    "utils/numbers.py": "GAIN = 1.01\n",
    "losses/power_v2.py": """
from dataclasses import dataclass
from losses import Objective, ObjectiveOptions
import tilt

@dataclass(frozen=True)
class PowerOptions(ObjectiveOptions):
    power: float = 2.01

class Power(Objective):
    name = "Power"
    Options = PowerOptions

    def term(self, forecast, label, history):
        from ._late import FLOOR

        return ((forecast - label + tilt.TILT).abs() + FLOOR).pow(self.options.power).mean()
""",
    "losses/tilt.py": "TILT = 0.01\n",
    "losses/_late.py": "FLOOR = 0.01\n",
}
EDITABLE = [file for file in FILES if ".01" in FILES[file]]


def write_project(root="."):
    for name, source in FILES.items():
        Path(root, name).parent.mkdir(parents=True, exist_ok=True)
        Path(root, name).write_text(source)


def edit(file):
    """It keeps its size, and perhaps its second, which is all that Python's bytecode goes by."""
    Path(file).write_text(Path(file).read_text().replace(".01", ".71"))
