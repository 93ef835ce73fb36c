"""What a sweep asks of Ray. No cluster is started."""

import os
from unittest import mock

import pytest
from test_sweeps.small import ROOT, SMALL, command

from distdf.exp.sweeps.outcome import Outcome

pytest.importorskip("ray")
SWEEP = f"sweep {SMALL} --ray_address head:1"


@pytest.fixture
def ray(monkeypatch):
    """Records each task's settings, with the flags of its run."""

    def remote(**settings):
        def options(**needs):
            def submit(work, flags, folder):
                stand_in.tasks.append(settings | needs | flags)
                return object()

            return mock.Mock(remote=submit)

        return lambda function: mock.Mock(options=options)

    stand_in = mock.Mock(remote=remote, wait=lambda tasks: (tasks[:1], tasks[1:]), tasks=[])
    stand_in.is_initialized.return_value = False
    stand_in.get.return_value = Outcome({}, "finished", "mse")
    stand_in.nodes.return_value = [{"Alive": True, "Resources": {"CPU": 4, "GPU": 2}}]
    monkeypatch.setattr("distdf.exp.sweeps.cluster.ray", stand_in)
    monkeypatch.setattr("distdf.exp.sweeps.cluster.check_head", lambda address: None)
    return stand_in


@pytest.mark.parametrize(
    ("gpus", "flags", "reserved", "device"),
    [
        (2, "--device cpu", 0, "cpu"),
        (2, "--device auto", 1, "auto"),
        (2, "--device auto --runs_per_gpu 4", 0.25, "auto"),
        (0, "--device auto", 0, "cpu"),
        (0, "--device cuda", 1, "cuda"),
        (0, "--device CUDA:0", 1, "CUDA:0"),
    ],
)
def test_a_run_uses_a_gpu_only_if_it_reserves_one(ray, capsys, gpus, flags, reserved, device):
    ray.nodes.return_value[0]["Resources"]["GPU"] = gpus
    assert command(f"{SWEEP} {flags}") == 0
    [task] = ray.tasks
    assert (task["num_gpus"], task["device"]) == (reserved, device)
    assert task["max_calls"] == (1 if reserved else 0)  # a worker ends with a run on a GPU
    assert ("no GPU yet" in capsys.readouterr().err) == (reserved > gpus)


def test_sharing_a_gpu_this_way_needs_a_cluster(capsys):
    assert command(f"sweep {SMALL} --runs_per_gpu 2") == 2
    assert "--jobs" in capsys.readouterr().err


@pytest.mark.parametrize("is_connected", [False, True])
def test_workers_download_as_the_command_would_and_a_connection_is_reused(ray, monkeypatch, is_connected):
    ray.is_initialized.return_value = is_connected
    passed = {"HF_HUB_OFFLINE": "1", "HF_ENDPOINT": "mirror", "HF_HOME": "hub", "DISTDF_MIRROR": "mirror"}
    for name, value in (passed | {"HF_TOKEN": "made up"}).items():
        monkeypatch.setenv(name, value)
    assert command(SWEEP) == 0
    variables = ray.tasks[0]["runtime_env"]["env_vars"]
    assert passed.items() <= variables.items() and "HF_TOKEN" not in variables
    assert ray.init.called == ray.shutdown.called == (not is_connected)


def test_a_worker_keeps_its_own_python_path(ray, monkeypatch):
    from ray._private.utils import update_envs  # which each node applies

    assert command(SWEEP) == 0
    monkeypatch.setattr(os, "environ", {"PYTHONPATH": "/site/modules"})
    update_envs(ray.init.call_args.kwargs["runtime_env"]["env_vars"])
    assert os.environ["PYTHONPATH"].split(os.pathsep) == [str(ROOT), "/site/modules"]
