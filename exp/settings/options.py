"""The options of a run that belong to no model, loss or data set. Each field is a flag."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from distdf._checks import Checked, Count, NonNegative, Positive, Rate, Whole, at_most
from distdf.exp.errors import UsageError


class Settings(Checked):
    """The base of a command's options."""

    _refusal = UsageError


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
class TaskOptions(Settings):
    model: Annotated[str, "a name from `run.py list`, or a model file"] = "DLinear"
    loss: Annotated[str, "the training objective: a name from `run.py list`, or a file"] = "DF"
    method: Annotated[str | None, "a training method: a name from `run.py list`, or a file"] = None
    seq_len: Annotated[
        Count | None, "look-back: the steps of history (default: 96, or what fits the data)"
    ] = None
    pred_len: Annotated[Count | None, "forecast horizon (default: 96, or what fits the data)"] = None
    rollout_step: Annotated[Count | None, "forecast this many steps a call and feed them back"] = None
    probabilistic: Annotated[Literal["D3U"] | None, "also train a diffusion model of the errors"] = None
    enc_in: Annotated[Count | None, "the channel count you expect; it is checked against the data"] = None
    preset: Annotated[bool, "take unset flags from the published settings"] = True
    test_horizons: Annotated[tuple[int, ...], "also score the forecast at these shorter horizons"] = ()
    model_dir: Annotated[
        str | None, "a checkout with your models, or none (default: $DISTDF_MODEL_DIR, or the current folder)"
    ] = None
    waive: Annotated[tuple[str, ...], "the named differences from a fork's training do not stop the run"] = ()
    allow_negative: Annotated[bool, "let a series that was never negative be forecast below 0"] = False

    def __post_init__(self) -> None:
        super().__post_init__()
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
class TrainingOptions(Settings):
    seed: Annotated[Whole, "seeds the weights, the shuffling and dropout"] = 2023
    learning_rate: Annotated[NonNegative, "Adam's rate"] = 1e-4
    lradj: Annotated[Schedule, "the learning-rate schedule"] = "type1"
    epoch_factors: Annotated[
        tuple[float, ...], "each epoch's multiple of --learning_rate, in place of --lradj; the last one holds"
    ] = ()
    adam_beta1: Annotated[Rate, "Adam's momentum, unless the schedule moves it"] = 0.9
    pct_start: Annotated[float, "the share of training in which the TST schedule rises"] = 0.2
    batch_size: Annotated[Count, "windows in a training step, over all processes", at_most(1_000_000)] = 32
    drop_last: Annotated[bool, "skip each epoch's last, short batch"] = False
    train_epochs: Annotated[Whole, "the most epochs; 0 tests the model as it is (zero-shot)"] = 10
    max_steps: Annotated[Count | None, "the most steps in an epoch or a warm-up, for trial runs"] = None
    eval_stride: Annotated[Count, "validate and test on every n-th window only, for trial runs"] = 1
    patience: Annotated[Count, "stop after this many epochs without a better validation score"] = 3
    ema_decay: Annotated[Rate, "validate and test a moving average of the weights; 0 is off"] = 0.0
    use_amp: Annotated[bool, "run the model in bfloat16 where that is native; on older GPUs in float16"] = (
        False
    )
    force_amp: Annotated[bool, "use bfloat16 even where it is emulated, and slow"] = False
    tf32: Annotated[bool, "on CUDA, round the inputs of matrix products to TF32"] = False
    compile: Annotated[bool, "train through torch.compile"] = False
    log_discrepancy: Annotated[bool, "log the Bures-Wasserstein discrepancy each epoch"] = False
    decoupled_decay: Annotated[NonNegative, "weight decay, as in AdamW"] = 0.0
    epoch_steps: Annotated[
        Count | None, "steps in an epoch, up to four passes (default: one pass)", at_most(1_000_000)
    ] = None
    draw_pairs: Annotated[bool, "--batch_size counts (window, channel) pairs, drawn apart"] = False
    max_grad_norm: Annotated[Positive | None, "clip the gradient to this norm"] = None
    loss_learning_rate: Annotated[
        NonNegative | None, "the rate of the objective's own parameters (default: --learning_rate)"
    ] = None
    percent: Annotated[float, "few-shot: train on this first share of the training split"] = 100.0
    init_from: Annotated[str | None, "start from the weights of this run, results/<run>"] = None
    freeze: Annotated[tuple[str, ...], "do not train the weights with these names, such as blocks.0"] = ()
    plain: Annotated[bool, "use no fast path: slower, for second derivatives and debugging"] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require("percent", 0 < self.percent <= 100, "above 0 and at most 100")
        self.require("pct_start", 0 < self.pct_start < 1, "between 0 and 1")
        self.require("epoch_factors", min(self.epoch_factors, default=0) >= 0, "at least 0")


@dataclass(frozen=True)
class RuntimeOptions(Settings):
    """Where and how a run executes. These change its numbers by rounding at most."""

    device: Annotated[str, "auto ($DISTDF_DEVICE, or the best one), cpu, mps, cuda or cuda:N"] = "auto"
    devices: Annotated[tuple[int, ...], "the GPUs to use if there are any; several start torchrun"] = ()
    threads: Annotated[Count | None, "CPU threads (default: PyTorch's choice)", at_most(1024)] = None
    test_batch_size: Annotated[Count | None, "windows in a test batch (default: chosen by size)"] = None
    recompute: Annotated[
        Whole | None,
        "save memory: keep the activations of this many windows at a time, and recompute the others'; "
        "0 never does (default: where a batch would not fit)",
    ] = None
    deterministic: Annotated[bool, "on a GPU, use only kernels that repeat to the last digit; slower"] = False
    cuda_graph: Annotated[bool, "on CUDA, replay the model and loss of a step as one graph"] = False
    itr: Annotated[Count, "repeat with this many consecutive seeds", at_most(1024)] = 1
    is_training: Annotated[bool, "0 tests the stored checkpoint of the same command"] = True
    rerun: Annotated[bool, "train again from the start, even if this run is finished"] = False
    keep_results: Annotated[bool, "reuse or resume a run although DistDF or a package has changed"] = False
    quiet: Annotated[bool, "print no progress or notices"] = False
    debug: Annotated[bool, "give whole tracebacks, and on a GPU check the loss at every step"] = False


@dataclass(frozen=True)
class OutputOptions:
    results: Annotated[str, "the folder of run folders"] = "results"
    checkpoints: Annotated[str, "the folder of weights"] = "checkpoints"
    model_id: Annotated[str, "a label that starts the run's name"] = ""
    des: Annotated[str, "a label that ends the run's name"] = ""
    save_forecasts: Annotated[bool, "write every test forecast to test_forecasts.csv, dated"] = False
    metric_file: Annotated[tuple[str, ...], "also score these .py files' metric(forecast, label)"] = ()
    output_pred: Annotated[bool, "write pred.npy and true.npy"] = False
    output_metrics: Annotated[bool, "write metrics.npy: MAE, MSE, RMSE, MAPE, MSPE"] = False
    inverse: Annotated[bool, "give the last line and the .npy files in original units"] = False
    log_path: Annotated[str | None, "append the run's name and last line to this file"] = None
    tensorboard: Annotated[bool, "log each epoch to tensorboard/ in the run folder"] = False
    output_mre: Annotated[bool, "end metrics.npy with the MRE, as the DistDF paper's code does"] = False
