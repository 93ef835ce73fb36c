"""The options of a run that belong to no model, loss or data set. Each field is a flag."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from distdf.exp.errors import UsageError


def require_at_least(minimum: float, options: Any, *names: str) -> None:
    for name in names:
        value = getattr(options, name)
        if value is not None and value < minimum:
            raise UsageError(f"--{name} must be at least {minimum}, not {value}.")


def require_at_most(maximum: int, options: Any, *names: str) -> None:
    for name in names:
        if (getattr(options, name) or 0) > maximum:
            raise UsageError(f"--{name} must be at most {maximum:,}, not {getattr(options, name):,}.")


@dataclass(frozen=True)
class TaskOptions:
    model: Annotated[str, "a name from `run.py list`, or a model file"] = "DLinear"
    loss: Annotated[str, "the training objective: a name from `run.py list`, or a file"] = "DF"
    method: Annotated[str | None, "a training method: a name from `run.py list`, or a file"] = None
    seq_len: Annotated[int | None, "look-back: the steps of history (default: 96, or what fits the data)"] = (
        None
    )
    pred_len: Annotated[int | None, "forecast horizon (default: 96, or what fits the data)"] = None
    rollout_step: Annotated[int | None, "forecast this many steps a call and feed them back"] = None
    probabilistic: Annotated[Literal["D3U"] | None, "also train a diffusion model of the errors"] = None
    enc_in: Annotated[int | None, "the channel count you expect; it is checked against the data"] = None
    preset: Annotated[bool, "take unset flags from the published settings"] = True
    test_horizons: Annotated[tuple[int, ...], "also score the forecast at these shorter horizons"] = ()
    model_dir: Annotated[
        str | None, "a checkout with your models, or none (default: $DISTDF_MODEL_DIR, or the current folder)"
    ] = None
    waive: Annotated[tuple[str, ...], "the named differences from a fork's training do not stop the run"] = ()
    allow_negative: Annotated[bool, "let a series that was never negative be forecast below 0"] = False

    def __post_init__(self) -> None:
        require_at_least(1, self, "seq_len", "pred_len", "rollout_step", "enc_in")
        for horizon in self.test_horizons:
            if not 1 <= horizon <= (self.pred_len or horizon):
                raise UsageError(
                    f"--test_horizons scores the first steps of the forecast, and {horizon} is not between 1 "
                    "and --pred_len. Train at the longest horizon."
                )
        if self.rollout_step and self.pred_len and self.rollout_step > self.pred_len:
            raise UsageError(
                f"--rollout_step {self.rollout_step} is longer than the horizon. "
                f"Give at most --pred_len, {self.pred_len}."
            )


Schedule = Literal[
    "type1", "type2", "type3", "halve", "cosine", "TST", "constant", "warm_cosine", "cyclenet", "type2_dips"
]


@dataclass(frozen=True)
class TrainingOptions:
    seed: Annotated[int, "seeds the weights, the shuffling and dropout"] = 2023
    learning_rate: Annotated[float, "Adam's rate"] = 1e-4
    lradj: Annotated[Schedule, "the learning-rate schedule"] = "type1"
    epoch_factors: Annotated[
        tuple[float, ...], "each epoch's multiple of --learning_rate, in place of --lradj; the last one holds"
    ] = ()
    adam_beta1: Annotated[float, "Adam's momentum, unless the schedule moves it"] = 0.9
    pct_start: Annotated[float, "the share of training in which the TST schedule rises"] = 0.2
    batch_size: Annotated[int, "windows in a training step, over all processes"] = 32
    drop_last: Annotated[bool, "skip each epoch's last, short batch"] = False
    train_epochs: Annotated[int, "the most epochs; 0 tests the model as it is (zero-shot)"] = 10
    max_steps: Annotated[int | None, "the most steps in an epoch or a warm-up, for trial runs"] = None
    eval_stride: Annotated[int, "validate and test on every n-th window only, for trial runs"] = 1
    patience: Annotated[int, "stop after this many epochs without a better validation score"] = 3
    ema_decay: Annotated[float, "validate and test a moving average of the weights; 0 is off"] = 0.0
    use_amp: Annotated[bool, "run the model in bfloat16 where that is native; on older GPUs in float16"] = (
        False
    )
    force_amp: Annotated[bool, "use bfloat16 even where it is emulated, and slow"] = False
    compile: Annotated[bool, "train through torch.compile"] = False
    log_discrepancy: Annotated[bool, "log the Bures-Wasserstein discrepancy each epoch"] = False
    decoupled_decay: Annotated[float, "weight decay, as in AdamW"] = 0.0
    epoch_steps: Annotated[int | None, "steps in an epoch, up to four passes (default: one pass)"] = None
    draw_pairs: Annotated[bool, "--batch_size counts (window, channel) pairs, drawn apart"] = False
    max_grad_norm: Annotated[float | None, "clip the gradient to this norm"] = None
    loss_learning_rate: Annotated[
        float | None, "the rate of the objective's own parameters (default: --learning_rate)"
    ] = None
    percent: Annotated[float, "few-shot: train on this first share of the training split"] = 100.0
    init_from: Annotated[str | None, "start from the weights of this run, results/<run>"] = None
    freeze: Annotated[tuple[str, ...], "do not train the weights with these names, such as blocks.0"] = ()
    plain: Annotated[bool, "use no fast path: slower, for second derivatives and debugging"] = False

    def __post_init__(self) -> None:
        require_at_least(1, self, "batch_size", "max_steps", "eval_stride", "patience")
        require_at_least(1, self, "epoch_steps")
        require_at_most(1_000_000, self, "batch_size", "epoch_steps")
        require_at_least(
            0, self, "seed", "train_epochs", "learning_rate", "loss_learning_rate", "decoupled_decay"
        )
        if self.max_grad_norm is not None and self.max_grad_norm <= 0:
            raise UsageError(f"--max_grad_norm must be above 0, not {self.max_grad_norm:g}. Try 1.")
        if not 0 < self.percent <= 100:
            raise UsageError(f"--percent must be above 0 and at most 100, not {self.percent:g}.")
        if not 0 < self.pct_start < 1:
            raise UsageError(f"--pct_start must lie between 0 and 1, not {self.pct_start}.")
        if min(self.epoch_factors, default=0) < 0 or not 0 <= self.adam_beta1 < 1:
            raise UsageError("--epoch_factors and --adam_beta1 must be at least 0, and the latter below 1.")
        if not 0 <= self.ema_decay < 1:
            raise UsageError(f"--ema_decay must be at least 0 and below 1, not {self.ema_decay}. Try 0.99.")


@dataclass(frozen=True)
class RuntimeOptions:
    """Where and how a run executes. These change its numbers by rounding at most."""

    device: Annotated[str, "auto ($DISTDF_DEVICE, or the best one), cpu, mps, cuda or cuda:N"] = "auto"
    devices: Annotated[tuple[int, ...], "the GPUs to use if there are any; several start torchrun"] = ()
    threads: Annotated[int | None, "CPU threads (default: PyTorch's choice)"] = None
    test_batch_size: Annotated[int | None, "windows in a test batch (default: chosen by size)"] = None
    recompute: Annotated[
        int | None,
        "save memory: keep the activations of this many windows at a time, and recompute the others'; "
        "0 never does (default: where a batch would not fit)",
    ] = None
    deterministic: Annotated[bool, "on a GPU, use only kernels that repeat to the last digit; slower"] = False
    itr: Annotated[int, "repeat with this many consecutive seeds"] = 1
    is_training: Annotated[bool, "0 tests the stored checkpoint of the same command"] = True
    rerun: Annotated[bool, "train again from the start, even if this run is finished"] = False
    keep_results: Annotated[bool, "reuse or resume a run although DistDF or a package has changed"] = False
    quiet: Annotated[bool, "print no progress or notices"] = False
    debug: Annotated[bool, "give whole tracebacks, and on a GPU check the loss at every step"] = False

    def __post_init__(self) -> None:
        require_at_least(1, self, "threads", "test_batch_size", "itr")
        require_at_least(0, self, "recompute")
        require_at_most(1024, self, "threads", "itr")


@dataclass(frozen=True)
class OutputOptions:
    results: Annotated[str, "the folder of run folders"] = "results"
    checkpoints: Annotated[str, "the folder of weights"] = "checkpoints"
    model_id: Annotated[str, "a label that starts the run's name"] = ""
    des: Annotated[str, "a label that ends the run's name"] = ""
    save_forecasts: Annotated[bool, "write every test forecast to test_forecasts.csv, dated"] = False
    output_pred: Annotated[bool, "write pred.npy and true.npy"] = False
    output_metrics: Annotated[bool, "write metrics.npy: MAE, MSE, RMSE, MAPE, MSPE"] = False
    inverse: Annotated[bool, "give the last line and the .npy files in original units"] = False
    log_path: Annotated[str | None, "append the run's name and last line to this file"] = None
    tensorboard: Annotated[bool, "log each epoch to tensorboard/ in the run folder"] = False
    output_mre: Annotated[bool, "end metrics.npy with the MRE, as the DistDF paper's code does"] = False
