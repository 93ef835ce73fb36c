"""One experiment: a model, an objective and a table, from flags to a run folder."""

import argparse
import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from distdf.data_provider import Table, load_table, split_table
from distdf.exp.errors import Diverged, UsageError
from distdf.exp.evaluation import summary
from distdf.exp.evaluation.context import RunContext
from distdf.exp.evaluation.efficiency import efficiency
from distdf.exp.evaluation.recorder import Recorder
from distdf.exp.evaluation.testing import check_room, test_stages
from distdf.exp.settings.code import Code
from distdf.exp.store.filing import Filing
from distdf.exp.store.provenance import warn
from distdf.exp.store.run_folder import EFFICIENCY
from distdf.exp.store.storage import read_tensors, write_json
from distdf.exp.training.building import load_pretrained, shape_of, with_quantiles
from distdf.exp.training.distributed import as_in_first_process, join_group, shared_out, wait_for_all
from distdf.exp.training.forward import ForwardStep, cpu_work
from distdf.exp.training.graphs import graph_obstacle
from distdf.exp.training.lengths import choose_lengths, lookback_search
from distdf.exp.training.loop import Trainer
from distdf.exp.training.point_stage import PointStage, quantile_levels_of
from distdf.exp.training.runtime import Runtime, seed_everything
from distdf.exp.training.stage import Progress, Record, Stage, stored_progress
from distdf.exp.training.subclassing import UpstreamHooks
from distdf.exp.training.trained_code import require_same_forecast
from distdf.exp.training.warm_start import freeze, load_from_run
from distdf.exp.training.witness import checksum

if TYPE_CHECKING:
    import pandas as pd

_VALIDATED = ("val_mse", "val_pinball")


class Exp_Long_Term_Forecast(UpstreamHooks):
    """Train, validate and test one forecaster. Keywords are the command line's flags.

        experiment = Exp_Long_Term_Forecast(model="TQNet", data="ETTh1", loss="DistDF", pred_len=96)
        metrics = experiment.run()

    `flags` may also come as a mapping or an argparse namespace, and the data as `frame`, a DataFrame.
    `model` and `loss` also take classes and objects. An object is trained in place.
    A subclass may override `_build_model`, `_select_criterion` and `_select_optimizer`, as upstream's do.
    Building an experiment checks everything and writes nothing. A mistake raises a `ValueError`.
    """

    def __init__(
        self,
        flags: Mapping[str, Any] | argparse.Namespace | None = None,
        *,
        frame: "pd.DataFrame | None" = None,
        **more_flags: Any,
    ) -> None:
        given = {**(vars(flags) if isinstance(flags, argparse.Namespace) else flags or {}), **more_flags}
        self.request = request = self._request(given, Exp_Long_Term_Forecast)
        self.given = request.given
        self.runtime = Runtime.choose(request.draft.runtime, request.draft.training)
        self.table = table = load_table(request.data, frame)
        self.lookback_search = lookback_search(request, table)
        lengths = choose_lengths(request, table, self.lookback_search)
        self.preset = request.preset(table.benchmark, *lengths)
        self.config = config = request.configure(table.benchmark, *lengths, table.layout)
        _check_channels(config.task.enc_in, table)
        self.splits = split_table(table, config.data, *lengths, self.runtime.device)
        self.shape = shape_of(config, table.layout, self.splits.marks.shape[1])
        seed_everything(config.training.seed)
        model, self.objective = self._built_parts()
        self.model = with_quantiles(model, quantile_levels_of(self.objective)).to(self.device)
        self.origin = load_pretrained(self.model, self.runtime)
        self._notes, self._first_weights = list[str](), dict[str, str]()
        if run := config.training.init_from:
            self._first_weights["init_from"], self._notes = load_from_run(self.model, run, table, self.splits)
        freeze(self.model, config.training.freeze)
        self.method = request.method and request.method(config.method)
        self.sources = request.code()
        is_trusted = not self.sources["model"].is_own
        self.step = ForwardStep(self._across_processes(), self.shape, table.targets, self.runtime, is_trusted)
        self.point = PointStage(
            self.model, self.step, self.objective, self.splits, config.training, self.method
        )
        if config.runtime.cuda_graph:
            obstacle = graph_obstacle(self.point, self.runtime, self.sources)
            self.point.wants_graph = not obstacle
            self._notes += [f"--cuda_graph has no effect {obstacle}."] if obstacle else []
        self.stages: list[Stage] = [self.point, *self._second_stages()]
        self._is_held = self._has_spoken = False
        self._choose_folder()

    def run(self) -> dict[str, Any]:
        """Train and test, and return the metrics. An interrupted run resumes, and a finished one is read."""
        options = self.config.runtime
        if not options.is_training:
            return self.test()
        self._notice_given_weights(trains=options.rerun or self.folder.metrics() is None)
        stored = None if options.rerun else self.folder.metrics()
        if stored and stored["status"] == "finished" and not self.recorder.missing_files():
            self._introduce()
            self.runtime.say("This run is finished already; --rerun 1 repeats it.")
            if not (weights := self.folder.weights(self.point.name)).exists():
                warn([f"{weights} is missing, so this run cannot forecast. --rerun 1 trains it again."])
            return stored
        with self._held():
            return self.train().test()

    def train(self, on_epoch: Callable[[Record], None] | None = None) -> "Exp_Long_Term_Forecast":
        """Train each stage to its end and keep its best weights. `on_epoch` sees every epoch's record."""
        self._notice_given_weights(trains=True)
        with self._held():
            if self.config.runtime.rerun and self.runtime.is_main_process:
                self.folder.restart()
            else:
                self._adopt_training()
            self.recorder.start()
            wait_for_all(self.runtime)
            history: list[Record] = []
            for stage in self.stages:
                trainer = Trainer(stage, self.point.rows.windows, self.runtime, self.folder)
                progress = trainer.fit(functools.partial(self._after_epoch, stage, history, on_epoch))
                history += progress.history
                self.recorder.history(history)
                if progress.status == "diverged":
                    self.recorder.diverged(history)
                    wait_for_all(self.runtime)  # torchrun kills the writer once another process fails
                    raise Diverged(summary.divergence(stage, progress, self.folder))
        return self

    def vali(self) -> float:
        """The validation MSE of the weights as they are: after `train`, the best epoch's."""
        with self._tuned():
            return self.point.validate()["val_mse"]

    def test(self) -> dict[str, Any]:
        """Test the stored best weights on every test window, write the results, and return the metrics.

        Weights that were changed from Python are tested as they are, as a run of their own.
        """
        if self._notice_given_weights(trains=False):
            self._train_no_further()
        if not self.filing.trained():
            raise UsageError(f"There is no checkpoint in {self.folder.checkpoints}. {self.filing.advice()}")
        with self._held():
            self._adopt_training()
            wait_for_all(self.runtime)
            progress = [self._load_best(stage) for stage in self.stages]
            require_same_forecast(self.model, self.folder, self.runtime.device, is_own=False)
            history = [record for stage in progress for record in stage.history]
            metrics = {
                "status": "finished",
                **test_stages(self.context),
                **{name: value for name, value in (progress[0].best or {}).items() if name in _VALIDATED},
                "val_windows": len(self.point.validation_windows),
                "best_epoch": progress[0].best_epoch,
                "epochs": progress[0].epoch,
                "weights": self.folder.digests(stage.name for stage in self.stages),
                "training_seconds": round(sum(record["seconds"] for record in history), 3),
            }
            if earlier := (self.folder.metrics() or {}).get("horizons"):  # of the same weights
                metrics["horizons"] = earlier | metrics.get("horizons", {})
            if self.runtime.is_main_process:
                write_json(self.folder.results / EFFICIENCY, efficiency(self.context, progress))
            self.recorder.finished(history, metrics)
            return metrics

    def _choose_folder(self) -> None:
        agreed = functools.partial(as_in_first_process, self.runtime)
        self.code = agreed({part: own.digest for part, own in self.sources.items()})
        self.filing = Filing(self.config, self.table, self._inputs(), self.sources, agreed)
        self.folder = self.filing.folder
        if self.method:
            self.method.model, self.method.run_name = self.model, self.folder.name
        self.context = RunContext(
            **{part.name: getattr(self, part.name) for part in dataclasses.fields(RunContext)}
        )
        self.recorder = Recorder(self.context)
        self._checksums = [checksum(self.point.network)]  # as built, and after each training or test

    def _notice_given_weights(self, trains: bool) -> bool:
        """Weights that are not as this run would have them make it a run of its own. Returns whether."""
        if self.model is not self.point.model or self.objective is not self.point.objective:
            raise UsageError("An experiment's model and objective cannot be replaced. Give model= or loss=.")
        if self._is_held:
            return False
        starts = trains and (self.config.runtime.rerun or not self.folder.state(self.point.name).exists())
        if checksum(self.point.network) in (self._checksums[:1] if starts else self._checksums):
            return False
        unknown = dataclasses.replace(self.sources["model"], digest=Code.of_object().digest, is_own=True)
        self.sources = self.sources | {"model": unknown}
        self._choose_folder()
        self.runtime.say(f"Note: its weights were changed, so this is a new run, {self.folder.name}.")
        return True

    def _train_no_further(self) -> None:
        options = self.point.options = dataclasses.replace(self.config.training, train_epochs=0)
        self.config, self.point.solves = dataclasses.replace(self.config, training=options), False
        self._choose_folder()
        self.train()

    def _introduce(self) -> None:
        if self._has_spoken or not self.runtime.is_main_process:
            return
        self._has_spoken = True
        self.runtime.say(*summary.introduction(self.context), *(f"Note: {note}" for note in self._notes))
        warn(self.filing.changes())
        if self.filing.replaces_a_run():
            self.runtime.say(
                "Note: DistDF's code, or a file or package that yours uses, has changed since this run was "
                "stored. It trains anew, and the old one stays. --keep_results 1 keeps it across an upgrade."
            )

    def _adopt_training(self) -> None:
        if self.runtime.is_main_process and (trained := self.filing.trained()):
            self.folder.adopt(trained, self.point.name)

    def _load_best(self, stage: Stage) -> Progress:
        progress = stored_progress(stage, self.folder)
        if progress.status == "diverged":
            raise Diverged(summary.divergence(stage, progress, self.folder))
        if progress.status != "finished":
            raise UsageError(
                f"The training of {self.folder.name} is unfinished. Resume it with --is_training 1."
            )
        stage.load(read_tensors(self.folder.weights(stage.name))[0], self.folder)
        return progress

    def _after_epoch(
        self,
        stage: Stage,
        earlier: list[Record],
        on_epoch: Callable[[Record], None] | None,
        progress: Progress,
    ) -> None:
        self.runtime.say(summary.epoch_line(stage, progress))
        self.recorder.history(earlier + progress.history)
        self.recorder.note_files_read()
        if on_epoch:
            on_epoch(progress.history[-1])

    @contextlib.contextmanager
    def _held(self) -> Iterator[None]:
        """Own the run folder, with the runtime tuned. `run` holds it across `train` and `test`."""
        with contextlib.ExitStack() as stack:
            if not self._is_held:
                check_room(self.context)
                stack.enter_context(self._tuned())
                if self.runtime.is_main_process:
                    stack.enter_context(self.folder.locked())
                self._is_held = True
                stack.callback(lambda: self._checksums.append(checksum(self.point.network)))
                stack.callback(setattr, self, "_is_held", False)
                self._introduce()
            yield

    def _tuned(self) -> contextlib.AbstractContextManager[None]:
        return self.runtime.tuned(self.config.training.batch_size * cpu_work(self.model, self.shape))

    def _across_processes(self) -> Any:
        if self.runtime.processes == 1:
            return self.model
        if self.config.diffusion:
            raise UsageError("--probabilistic runs in one process. Start it without torchrun or --devices.")
        join_group(self.runtime)
        return shared_out(self.model, self.runtime, is_plug_in=self.sources["model"].is_own)

    def _second_stages(self) -> list[Stage]:
        if self.config.diffusion is None:
            return []
        from distdf.exp.probabilistic.stage import DiffusionStage

        return [
            DiffusionStage(
                self.model,
                self.step,
                self.splits,
                self.config.diffusion,
                self.config.training,
                self.config.task.allow_negative,
            )
        ]

    def _inputs(self) -> dict[str, Any]:
        """What else decides the result. Our own code is in the run's record, and not in its name."""
        return {
            "data": [self.table.digest, self.splits.bounds, self.shape.marks, self.shape.season],
            "code": {part: digest for part, digest in self.code.items() if self.sources[part].is_own},
            "processes": self.runtime.processes,
            **self._first_weights,
            **({"weights": self.origin} if self.origin else {}),
            # A user's file is scaled and scored by other rules than a benchmark. The 2 is in stored names.
            **(
                {} if self.table.layout.follows_benchmark else {"rules": [2, self.config.task.allow_negative]}
            ),
        }


def _check_channels(expected: int | None, table: Table) -> None:
    if expected not in (None, len(table.columns)):
        raise UsageError(
            f"--enc_in is {expected}, but the number of channels read is {len(table.columns)}. "
            "Leave --enc_in out: it is inferred."
        )
