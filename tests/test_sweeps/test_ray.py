import os
import shlex
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from test_sweeps.small import FRAGILE, ROOT, SMALL, command, loopback_only, metrics_of

pytest.importorskip("ray")


def test_a_cluster_gives_the_local_metrics_though_a_worker_dies():
    isolated = loopback_only()
    sweep = f"sweep {SMALL} --model {shlex.quote(str(FRAGILE))} --label a,b --loss DF,DistDF --threads 1"
    assert command(f"{sweep} --manifest here.json --results here --checkpoints here") == 0
    Path("b.fate").write_text("die")
    program = [sys.executable, Path(__file__).with_name("ray_program.py")]
    arguments = [*isolated, *program, *shlex.split(sweep), "--manifest", "cluster.json"]
    subprocess.run(arguments, env=os.environ | {"PYTHONPATH": str(ROOT)}, check=True)
    assert not Path("b.fate").exists()
    assert len(metrics_of("cluster.json")) == 4 and metrics_of("cluster.json") == metrics_of("here.json")


@pytest.mark.parametrize(("address", "message"), [("local", "HOST:PORT"), ("127.0.0.1:{}", "No Ray head")])
def test_an_address_without_a_head_is_refused_at_once(capsys, monkeypatch, address, message):
    monkeypatch.delattr("ray.init")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        assert command(f"sweep {SMALL} --ray_address {address.format(deaf.getsockname()[1])}") == 2
    assert message in capsys.readouterr().err
