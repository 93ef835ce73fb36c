import os
import subprocess
import sys

import pytest
import torch
from safetensors.torch import load_file
from test_sweeps import torchrun_program as program
from test_sweeps.small import ROOT, loopback_only

from distdf.exp.store.storage import write_tensors


@pytest.fixture(scope="module")
def ranks(tmp_path_factory):
    folder = tmp_path_factory.mktemp("torchrun")
    launcher = ["--nproc-per-node=2", "--master-addr=127.0.0.1", "--local-addr=127.0.0.1"]
    variables = {
        "GLOO_SOCKET_IFNAME": "lo",
        "PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "tests")]),
        "OMP_NUM_THREADS": "1",
    }
    arguments = [*loopback_only(), sys.executable, "-m", "torch.distributed.run", *launcher, program.__file__]
    subprocess.run(arguments, cwd=folder, env=os.environ | variables, check=True, timeout=900)
    return [load_file(folder / f"rank{rank}.safetensors") for rank in (0, 1)]


def test_two_processes_give_the_gradients_of_one(ranks):
    for name, gradient in program.gradients().items():
        difference = (ranks[0][name] - gradient).norm() / gradient.norm()
        print(f"{name}: {difference:.1e}")
        assert difference < 1e-5


def test_the_same_weights_give_the_same_test_metrics(ranks):
    alone = program.whole_epochs().train()
    weights = {
        name.removeprefix("weights/"): ranks[0][name] for name in ranks[0] if name.startswith("weights/")
    }
    write_tensors(alone.folder.weights("model"), weights)
    print("metrics:", (program.errors(alone.test()) / ranks[0]["resumed"] - 1).abs().max())
    torch.testing.assert_close(program.errors(alone.test()), ranks[0]["resumed"], rtol=1e-7, atol=0)


def test_a_training_with_an_uneven_last_batch_ends_as_in_one_process(ranks):
    alone = program.errors(program.whole_epochs().run())
    print("trained:", (alone / ranks[0]["trained"] - 1).abs().max())
    torch.testing.assert_close(alone, ranks[0]["trained"], rtol=1e-5, atol=0)


def test_a_resumed_training_ends_as_an_unbroken_one(ranks):
    assert ranks[0]["resumed epochs"].tolist() == [2]
    assert torch.equal(ranks[0]["resumed"], ranks[0]["trained"])


def test_every_model_trains_and_the_processes_agree(ranks):
    torch.testing.assert_close(ranks[0], ranks[1], rtol=0, atol=0)


def test_no_process_leaves_before_a_divergence_is_recorded(ranks):
    """torchrun kills the others as soon as one process fails."""
    assert ranks[1]["marked"]


def test_a_method_ends_as_in_one_process(ranks):
    torch.testing.assert_close(program.with_method(), ranks[0]["with a method"], rtol=1e-5, atol=0)
