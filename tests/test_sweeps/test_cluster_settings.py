"""What a sweep asks of Ray. No cluster is started."""

import os
from unittest import mock

import pytest
from test_sweeps.small import ROOT

pytest.importorskip("ray")


@pytest.fixture
def ray(monkeypatch):
    from distdf.exp.sweeps import cluster

    def remote(**settings):
        task = mock.Mock()
        task.options.side_effect = lambda **needs: stand_in.submitted(**settings, **needs) and mock.Mock()
        return lambda function: task

    stand_in = mock.Mock(remote=remote, wait=lambda tasks: (tasks[:1], tasks[1:]))
    stand_in.nodes.return_value = [{"Alive": True, "Resources": {"CPU": 4, "GPU": 2}}]
    monkeypatch.setattr(cluster, "ray", stand_in)
    monkeypatch.setattr(cluster, "_check_head", lambda address: None)
    runs = [{"data": "demo", "device": device} for device in ("cpu", "auto")]
    assert len(list(cluster.run_on_cluster(print, runs, "head:1"))) == 2
    return stand_in


def test_a_worker_ends_with_a_run_on_a_gpu_and_outlives_one_on_the_cpu(ray):
    asked = [(call.kwargs["num_gpus"], call.kwargs["max_calls"]) for call in ray.submitted.call_args_list]
    assert asked == [(0, 0), (1, 1)]


def test_a_worker_keeps_its_own_python_path(ray, monkeypatch):
    from ray._private.utils import update_envs  # which each node applies

    monkeypatch.setattr(os, "environ", {"PYTHONPATH": "/site/modules"})
    update_envs(ray.init.call_args.kwargs["runtime_env"]["env_vars"])
    assert os.environ["PYTHONPATH"].split(os.pathsep) == [str(ROOT), "/site/modules"]
