"""`run.py export`: a trained run as an ONNX model."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from distdf.exp.settings.flags import parse_options


@dataclass(frozen=True)
class ExportOptions:
    run: Annotated[str, "a run's folder in results/"]
    out: Annotated[str | None, "the file to write (default: model.onnx in the run's folder)"] = None
    checkpoints: Annotated[str | None, "the folder of weights, if it moved apart from the run"] = None


def main(arguments: list[str]) -> int:
    options = parse_options(
        ExportOptions, arguments, "export", "Write an ONNX model with the scaling inside."
    )
    from distdf.exp.inference.onnx_export import export_onnx
    from distdf.exp.store.run_folder import only_match

    run = only_match(options.run)
    out = Path(options.out).expanduser() if options.out else run / "model.onnx"
    shapes = export_onnx(run, out, options.checkpoints)
    inputs = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
    print(f"Checked with onnxruntime. Inputs: {inputs}", file=sys.stderr)
    print(out)
    return 0
