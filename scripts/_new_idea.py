"""Take one file with a new loss or model through the experiments of a paper.

Each step is a command of run.py, which is printed before it runs. Other flags, such as --data, --pred_len,
--seed, --trials, --search and --jobs, go to `run.py tune`. See docs/new-idea.md.
"""

import json
import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from distdf.exp.cli import run_command
from distdf.exp.errors import UsageError
from distdf.exp.failures import FAILED, MISTAKE
from distdf.exp.settings.flags import Parser, build_options, flags_of, read_flags, spell_flags
from distdf.exp.store.outputs import outputs
from distdf.exp.store.storage import read_json, relative_path, write_text

Flags = dict[str, Any]

FULL = {"data": "ETTh1,ETTh2,ETTm1,ETTm2,Weather", "pred_len": "96,192,336,720", "seed": "1,2,3,4,5"}
QUICK = {"data": "ETTh1,ETTh2", "pred_len": "96,192", "seed": "1,2,3", "trials": 3, "quick": True}
QUICK |= {"train_epochs": 2, "max_steps": 20, "eval_stride": 23}
BASELINES = {
    ("loss", False): "DF,FreDF,DistDF",
    ("loss", True): "DF,DistDF",
    ("model", False): "DLinear,iTransformer,PatchTST",
    ("model", True): "DLinear,CycleNet",
}


@dataclass(frozen=True)
class Options:
    quick: Annotated[bool, "a trial of about two minutes, kept apart from real results"] = False
    out: Annotated[str | None, "the report's folder (default: reports/<the file's name>)"] = None
    baselines: Annotated[str | None, "objectives or models to compare with; tests are against the first"] = (
        None
    )
    metrics: Annotated[tuple[str, ...], "the errors in the tables"] = ("MSE", "MAE", "MASE")
    vary: Annotated[tuple[str, ...], "sensitivity, as FLAG=A,B,C (default: gamma, or learning_rate)"] = ()
    percent: Annotated[tuple[float, ...], "few-shot: shares of the training rows"] = (10, 50)
    noise: Annotated[tuple[float, ...], "deviations of the noise"] = (0.1, 0.3, 0.5)
    missing_rate: Annotated[tuple[float, ...], "shares of the histories to hide"] = (0.25, 0.5)


class Experiments:
    """The steps after tuning take each method's tuned flags, at the shortest horizon."""

    def __init__(self, file: str, options: Options, flags: Flags) -> None:
        self.file, self.options, self.status = file, options, 0
        self.part = _part_of(file)
        if self.part in flags:
            raise UsageError(f"{file} is the {self.part}. Name others to compare it with in --baselines.")
        self.baselines = (options.baselines or BASELINES[self.part, options.quick]).split(",")
        self.names = [_find(self.part, name).name for name in self.baselines]
        self.out = Path(options.out or Path("reports", "quick" * options.quick, Path(file).stem))
        backbone = {"model": "DLinear" if options.quick else "iTransformer"}
        methods = {self.part: [*self.baselines, file.replace(",", "\\,")]}
        self.flags = backbone | (QUICK if options.quick else FULL) | methods | flags
        if "data_path" in flags and "data" not in flags:
            del self.flags["data"]
        if "pred_len" not in flags and ("data" in flags or "data_path" in flags):
            self.flags |= _own_horizons(self.flags)
        self.axes = self._axes()

    def run(self) -> int:
        tuned = self._train("tune", "tuned", self.flags)
        shortest = min((int(run["flags"].get("pred_len", 0)) for run in tuned), default=0)
        tuned = [run for run in tuned if int(run["flags"].get("pred_len", 0)) == shortest]
        if last := self.flags.get("folds"):  # the later steps need one period only
            tuned = [run for run in tuned if run["flags"]["fold"] == f"{last}/{last}"]
        grids = [{name: own for name, own in run["flags"].items() if own is not None} for run in tuned]
        sources, swept = [self.out / "tuned.json"], []
        if own := [grid | axis for axis in self.axes for grid in grids if grid[self.part] == self.file]:
            swept = ["--sensitivity", self._sweep("sensitivity", own)]
        if grids:
            sources.append(
                self._sweep("few_shot", [grid | {"percent": self.options.percent} for grid in grids])
            )
            self._evaluate(tuned)
        tables = ["objectives" if self.part == "loss" else "models", "efficiency"]
        tables[1:1] = ["averages"] * ("," in str(self.flags.get("pred_len")))
        print_flags = ["--table", ",".join(tables), "--against", self.names[0], "--order", *self.names]
        print_flags += ["--metrics", *self.options.metrics]
        self._command("report", *sources, *swept, *print_flags, "--out", self.out)
        self._typeset()
        print(f"To repeat the main table: python run.py sweep --recipe {sources[0]}", file=sys.stderr)
        return self.status

    def _axes(self) -> list[Flags]:
        from distdf.exp.settings.options import TrainingOptions

        known = {*flags_of(_find(self.part, self.file).Options), *flags_of(TrainingOptions), "seq_len"}
        usual = "gamma=0.01,0.1,0.5,1" if "gamma" in known else "learning_rate=0.0001,0.001,0.01"
        axes = [word.partition("=")[::2] for word in self.options.vary or [usual]]
        for name, values in axes:
            if "," not in values or name not in known:
                raise UsageError(
                    f"--vary takes a flag of {self.file} or of the training with two or more values, "
                    f"such as {usual}, not {name}={values}."
                )
        return [{name: values.split(",")} for name, values in axes]

    def _train(self, command: str, name: str, flags: Flags) -> list[Flags]:
        """The entries of the manifest for the runs that finished."""
        manifest = self.out / f"{name}.json"
        self._command(command, *spell_flags(flags), "--manifest", manifest)
        return [run for run in read_json(manifest)["runs"] if run["status"] == "finished"]

    def _sweep(self, name: str, grids: list[Flags]) -> Path:
        recipe = self.out / f"{name}.yaml"
        lines = [f"  - {json.dumps(grid, ensure_ascii=False)}\n" for grid in grids]
        with outputs(self.out, "recipe") as scratch:
            write_text(scratch / recipe.name, "".join(["grids:\n", *lines]))
        machines = {flag: self.flags[flag] for flag in ("jobs", "ray_address") if flag in self.flags}
        self._train("sweep", name, {"recipe": recipe, **machines})
        return self.out / f"{name}.json"

    def _evaluate(self, runs: list[Flags]) -> None:
        """A model that is tied to its channels refuses a transfer, and the other steps go on."""
        folders = [relative_path(self.out / run["folder"], Path()) for run in runs]
        device = {"device": self.flags.get("device")}
        cases: list[Flags] = [{"noise": self.options.noise}, {"missing_rate": self.options.missing_rate}]
        for flag in ("data", "data_path"):
            if len(sets := list(dict.fromkeys(run["flags"].get(flag) for run in runs))) > 1:
                cases.append({flag: sets})
        for case in cases:
            _run(["evaluate", "--each", *spell_flags(case | device | {"run": folders})], tolerated=MISTAKE)

    def _command(self, *arguments: object) -> None:
        self.status |= _run(list(map(str, arguments)))

    def _typeset(self) -> None:
        with outputs(self.out, "pdf", whole_set=True) as scratch:  # an earlier PDF would pass for this one
            if not shutil.which("pdflatex"):
                print(f"With LaTeX installed, run `pdflatex report.tex` in {self.out}.", file=sys.stderr)
                return
            command = ["pdflatex", "-interaction=batchmode", "-halt-on-error", "-no-shell-escape"]
            command += [f"-output-directory={scratch.name}", "report.tex"]
            failed = subprocess.run(command, cwd=self.out, stdout=subprocess.DEVNULL, check=False).returncode
        if failed:
            print(f"pdflatex failed: see {self.out / 'report.log'}.", file=sys.stderr)
            self.status = FAILED
        else:
            print(f"PDF: {self.out / 'report.pdf'}", file=sys.stderr)


def _run(arguments: list[str], tolerated: int = FAILED) -> int:
    """A run that fails is marked in the report. A mistake or an interruption ends everything."""
    print(f"\n$ python run.py {shlex.join(arguments)}", file=sys.stderr, flush=True)
    if (status := run_command(arguments)) not in (0, tolerated):
        sys.exit(status)
    return status


def _find(part: str, name: str) -> Any:
    from distdf.exp.settings.components import find_loss, find_model

    return find_loss(name) if part == "loss" else find_model(name, {})


def _part_of(file: str) -> str:
    if not (file.endswith(".py") and Path(file).is_file()):
        raise UsageError(f"{file} is not a .py file. Give the file that defines your loss or your model.")
    refusals = []
    for part in ("model", "loss"):
        try:
            _find(part, file)
            return part
        except ValueError as error:
            refusals.append(f"As a {part}: {error}")
    raise UsageError("\n".join([f"{file} is neither a model nor a loss.", *refusals]))


def _own_horizons(flags: Flags) -> Flags:
    """Those of the named sets, if they share them. Else each run takes its data's default."""
    from distdf.data_provider import DataOptions

    names = [] if "data_path" in flags else str(flags["data"]).split(",")
    entries = [DataOptions(name, dataset_dir=flags.get("dataset_dir")).entry for name in names]
    horizons = {entry.horizons if entry else () for entry in entries}
    if len(horizons) != 1 or not (shared := horizons.pop()):
        return {"pred_len": None}
    return {"pred_len": ",".join(map(str, shared[:2] if flags.get("quick") else shared))}


def main(arguments: list[str]) -> int:
    parser = Parser(prog="bash scripts/new_idea.sh", description=__doc__)
    parser.add_argument("file", metavar="FILE", help="a .py file with a loss or a model")
    parser.add_options("flags", Options)
    try:
        if arguments[:1] == ["--quick"]:  # else it would take the file for its value
            arguments = [*arguments[1:], "--quick"]
        given, others = parser.parse_known_args(arguments)
        experiments = Experiments(given.file, build_options(Options, vars(given)), read_flags(others))
        if "dry_run" in experiments.flags:
            return _run(["tune", *spell_flags(experiments.flags)])
        return experiments.run()
    except ValueError as error:
        print(f"error: {error}", file=sys.stderr)
        return MISTAKE


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
