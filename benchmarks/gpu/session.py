"""One part's clock, its child processes and its report, which is on disk after every item."""

import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from distdf.exp.store.outputs import outputs

Status = Literal["ok", "FAILED", "out of time"]

REPORT_KIND = "gpu"
OFFLINE = {"HF_HUB_OFFLINE": "1"}
EXIT_FAILED, EXIT_UNFINISHED = 1, 3
ITEM_SHARE = 0.5  # of the limit, so that an item that hangs leaves time for the others
GRACE_SHARE, LONGEST_GRACE = 0.1, 10.0  # of the limit, and in seconds: for a child to save and end
POLL_SECONDS = 0.01
LOG_LINES, LOG_WIDTH = 40, 200  # of a failure, in the report


class Process(NamedTuple):
    status: Status
    seconds: float
    output: str  # standard output
    errors: str  # standard error

    @property
    def ending(self) -> str:
        """The last lines that it wrote, as a block of Markdown."""
        lines = [*self.output.splitlines()[-LOG_LINES:], *self.errors.splitlines()[-LOG_LINES:]]
        return verbatim("\n".join(line[:LOG_WIDTH] for line in lines))


class Session:
    def __init__(self, title: str, report: Path, seconds: float, scratch: Path) -> None:
        self.title, self.report, self.seconds, self.scratch = title, report, seconds, scratch
        self.started = time.monotonic()
        self.grace = min(GRACE_SHARE * seconds, LONGEST_GRACE)
        self._statuses: list[Status] = []
        self._sections: dict[str, str] = {}
        self._is_interrupted = False

    @property
    def seconds_left(self) -> float:
        """For work. Twice the grace is kept back: to stop a child, and to clear up."""
        if self._is_interrupted:
            return 0
        return self.started + self.seconds - 2 * self.grace - time.monotonic()

    def interrupt(self, *_: object) -> None:
        """A signal handler: the time is up now."""
        self._is_interrupted = True

    def python(
        self,
        name: str,
        arguments: Sequence[object],
        *,
        folder: Path | None = None,
        environment: Mapping[str, str] = OFFLINE,
        seconds: float | None = None,
        stop: signal.Signals = signal.SIGINT,
    ) -> Process:
        """Run `python arguments…` in `folder`, for `seconds` or an item's share of the limit.

        Past that, it and its children get `stop`, and after the grace are killed. None outlives the call.
        """
        allowed = min(ITEM_SHARE * self.seconds if seconds is None else seconds, self.seconds_left)
        if allowed <= 0:
            self._statuses.append("out of time")
            return Process("out of time", 0, "", "")
        print(f"{name}: ", end="", file=sys.stderr, flush=True)
        with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
            start = time.monotonic()
            child = subprocess.Popen(
                [sys.executable, "-u", *map(str, arguments)],
                cwd=folder,
                env={**os.environ, "PYTHONIOENCODING": "utf-8", **environment},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=errors,
                start_new_session=True,
            )
            status = self._wait(child, start + allowed, stop)
            spent = time.monotonic() - start
            output.seek(0)
            errors.seek(0)
            texts = [file.read().decode(errors="replace") for file in (output, errors)]
        print(f"{status}, {spent:.0f} s", file=sys.stderr, flush=True)
        self._statuses.append(status)
        return Process(status, spent, *texts)

    def _wait(self, child: subprocess.Popen, deadline: float, stop: signal.Signals) -> Status:
        try:
            while child.poll() is None:
                if time.monotonic() > deadline or self._is_interrupted:
                    _signal_group(child, stop)
                    with contextlib.suppress(subprocess.TimeoutExpired):
                        child.wait(self.grace)
                    return "out of time"
                time.sleep(POLL_SECONDS)
            return "FAILED" if child.returncode else "ok"
        finally:
            _signal_group(child, signal.SIGKILL)

    def reject(self, process: Process) -> Process:
        """Count the latest process as failed, for what it printed."""
        self._statuses[-1] = "FAILED"
        return process._replace(status="FAILED")

    def write(self, heading: str, text: str) -> None:
        """Add a section to the report, or replace the one with this heading."""
        self._sections[heading] = text.strip("\n")
        self._save("Not ended: still running, or killed.")

    def close(self) -> int:
        """Write the verdict, and return the exit status."""
        failed, cut = self._statuses.count("FAILED"), self._statuses.count("out of time")
        self._save(
            f"Steps: {self._statuses.count('ok')} ok, {failed} failed, {cut} out of time. "
            f"It took {time.monotonic() - self.started:.0f} s of {self.seconds:.0f}."
        )
        return EXIT_FAILED if failed else EXIT_UNFINISHED if cut else 0

    def _save(self, verdict: str) -> None:
        sections = [f"## {heading}\n\n{text}" for heading, text in self._sections.items()]
        text = "\n\n".join([f"# {self.title}", verdict, *sections]) + "\n"
        with outputs(self.report.parent, REPORT_KIND) as scratch:
            (scratch / self.report.name).write_bytes(text.encode())


def verbatim(text: str) -> str:
    return "\n".join(f"    {line}".rstrip() for line in text.splitlines())


def _signal_group(child: subprocess.Popen, number: signal.Signals) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):  # macOS refuses a group of zombies
        os.killpg(child.pid, number)
