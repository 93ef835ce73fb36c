"""A fault in a user's own part is named where it is."""

from pathlib import Path

import pytest

pytestmark = pytest.mark.usefixtures("sales", "no_plots")
SMALL = "--data_path sales.csv --seq_len 24 --pred_len 6 --train_epochs 2 --max_steps 4 --eval_stride 9"
MODEL = """import torch
from torch import nn

class Gate(nn.Module):
    calls = 0

    def forward(self, x):
        self.calls += self.training
        return {late} if self.calls >= 6 else {early}

class Model(nn.Module):
    def __init__(self, configs):
        super().__init__()
        self.linear, self.gate = nn.Linear(configs.seq_len, configs.pred_len), Gate()
        {more}

    def forward(self, x, *others):
        return self.gate(self.linear(x.mT).mT)
"""


def write_model(late="x", early="x", more=""):
    Path("net.py").write_text(MODEL.format(late=late, early=early, more=more))


@pytest.mark.parametrize(
    ("late", "words"),
    [
        ("x.log()", "At step 6 the model's output was not finite, first in network.gate (Gate)."),
        ("x * 1e30", "At step 6 the model's output was finite, but not the loss."),
        ("x + (x - x).sqrt()", "At step 6 the loss was finite, but not the gradient of network.linear.bias."),
    ],
)
def test_a_run_that_is_not_finite_names_the_step_and_the_part(command, late, words):
    write_model(late)
    for _ in range(2):  # the stored run says the same
        status, _, err = command(f"{SMALL} --model net.py")
        assert status == 1 and words in err


@pytest.mark.parametrize("when", ["early", "late"])
def test_an_error_shows_the_users_frames_alone_and_debug_all(command, when):
    write_model(**{when: "x @ x"})
    status, _, err = command(f"{SMALL} --model net.py")
    frames = [line for line in err.splitlines() if line.startswith("  File")]
    assert status == 2 and [line.split(", ")[1] for line in frames] == ["line 18", "line 9"]
    with pytest.raises(ValueError, match="net.py"):
        command(f"{SMALL} --model net.py --debug --rerun 1")


@pytest.mark.parametrize(
    ("fault", "failed"),
    [
        ({}, None),
        ({"early": "x - x.mean(0)", "late": "x - x.mean(0)"}, "no window sees another"),
        ({"more": "self.unused = nn.Linear(1, 1)"}, "every weight gets a gradient"),
        ({"early": "x + torch.ones(3)", "late": "x + torch.ones(3)"}, "no tensor stays on the CPU"),
    ],
)
def test_check_finds_the_fault_of_a_model_and_no_other(command, fault, failed):
    write_model(**fault)
    status, out, _ = command("check --model net.py --data_path sales.csv --seq_len 24 --pred_len 6")
    assert [line[10:46].strip() for line in out.splitlines() if line.startswith("  FAILED")] == [
        failed
    ] * bool(failed)
    assert status == bool(failed) and not Path("results").exists()


@pytest.mark.parametrize(
    ("value", "failed"),
    [
        ("error.abs().mean()", ""),
        ("-error.abs().mean()", "lower"),
        ("error.square().mean().sqrt()", "finite"),
    ],
)
def test_check_finds_the_fault_of_a_loss(command, value, failed):
    Path("mine.py").write_text(f"def loss(ours, label):\n    error = ours - label\n    return {value}")
    status, out, _ = command("check --loss mine.py --seq_len 24 --pred_len 6")
    assert status == bool(failed) and (f"FAILED  {failed}" in out) == bool(failed)


@pytest.mark.parametrize(
    "flags",
    [
        "--seed 4294967296",
        "--threads 100000",
        "--model iTransformer --d_model 12345678901234567890123",
        "--model iTransformer --e_layers 1000000",
        "--model PhaseMLP --batch_size 1000000000",
    ],
)
def test_an_absurd_size_is_refused_with_its_limit(command, flags):
    status, _, err = command(f"{SMALL} {flags}")
    assert status == 2 and flags.split()[-2] in err and ("at most" in err or "up to" in err)
