"""Start a Ray head and a second node on loopback, run the arguments against them, and stop them."""

import os
import secrets
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil

from distdf.exp.cli import run_command

NODE = {"node_ip_address": "127.0.0.1", "resources": {"TPU": 0}, "include_dashboard": False}


def keep_to_loopback(home):
    """docs/cluster.md explains these. Ray reads them when it is imported."""
    assert [name for name, interface in psutil.net_if_stats().items() if interface.isup] == ["lo"]
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    for name in [name for name in os.environ if name.startswith("RAY_") or name.lower().endswith("_proxy")]:
        del os.environ[name]
    os.environ.update(
        HOME=str(home),
        RAY_TMPDIR=str(home),
        RAY_AUTH_MODE="token",
        RAY_AUTH_TOKEN=secrets.token_hex(),
        RAY_USAGE_STATS_ENABLED="0",
        RAY_USAGE_STATS_REPORT_URL="nowhere",
        RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
    )


def require_refusal_of_another_token(arguments):
    command = [sys.executable, Path(__file__).parents[2] / "run.py", *arguments]
    environment = os.environ | {"RAY_AUTH_TOKEN": "other"}
    ended = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert ended.returncode == 2 and "InvalidAuthToken" in ended.stderr, ended.stderr


def main():
    del os.environ["PYTHONPATH"]  # the sweep must tell the workers where the checkout is
    with tempfile.TemporaryDirectory(
        dir="/tmp", ignore_cleanup_errors=True
    ) as home:  # sockets need a short path
        keep_to_loopback(Path(home))
        from ray.cluster_utils import Cluster

        cluster = Cluster()
        try:
            cluster.add_node(num_cpus=0, **NODE)  # so every run goes to the second node
            cluster.add_node(num_cpus=1, **NODE)
            arguments = [*sys.argv[1:], "--ray_address", cluster.address]
            if arguments[0] == "sweep":
                require_refusal_of_another_token(arguments)
            return run_command(arguments)
        finally:
            cluster.shutdown()


if __name__ == "__main__":
    sys.exit(main())
