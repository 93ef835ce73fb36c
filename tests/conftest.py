import os
import signal
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=25, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")

os.environ["DISTDF_PRETRAINED"] = "0"  # `forecast` downloads nothing, here or in a process that a test starts
os.environ["DISTDF_DEVICE"] = "cpu"  # tests/test_devices lifts this
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

# A shell starts background jobs deaf to Ctrl-C, and the commands that tests interrupt would inherit that.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)

ROOT = Path(__file__).resolve().parents[1]


def pytest_configure(config):
    """A visible GPU changes even what runs on the CPU: a fork can no longer train."""
    if not all("test_devices" in Path(argument).parts for argument in config.args):
        os.environ["CUDA_VISIBLE_DEVICES"] = ""


@pytest.fixture(scope="session")
def real_data():
    """The folder of real data sets. Without it the test skips, or fails where the data is required."""
    folder = Path(os.environ.get("DISTDF_DATA", ROOT / "dataset")).resolve()
    if not (folder / "ETT-small/ETTh1.csv").exists():
        reason = "needs the real data sets: set DISTDF_DATA to their folder"
        if os.environ.get("DISTDF_REQUIRE_DATA"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


@pytest.fixture(scope="session")
def real_weights():
    """For a test that loads pretrained weights from the hub. It skips unless they are asked for."""
    if not os.environ.get("DISTDF_REAL_WEIGHTS"):
        pytest.skip("downloads pretrained weights: set DISTDF_REAL_WEIGHTS=1")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Tests neither read nor fill the user's cache of parsed tables."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DISTDF_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield
