"""The report in TensorBoard: its tables, its figures, and every run's curves."""

import contextlib
import math
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.plugins.text.summary_v2 import text_pb
from tensorboard.summary.writer.record_writer import RecordWriter

from distdf._files import atomic_file
from distdf.exp.reports.figures import Picture, read_history
from distdf.exp.reports.runs import Run


def write_board(folder: Path, markdown: str, pictures: Sequence[Picture], runs: Sequence[Run]) -> None:
    with _events(folder / "report") as events:
        events.append(Event(summary=text_pb("tables", markdown)))
        for picture in pictures:
            image = Summary.Image(encoded_image_string=picture.path.read_bytes())
            events.append(_event(0, tag=picture.path.stem, image=image))
    for run in runs:
        if run.folder is None:
            continue
        with _events(folder / run.folder.resolve().name) as events:
            events += [
                _event(0, tag=f"result/{name}", simple_value=value) for name, value in run.metrics.items()
            ]
            with contextlib.suppress(ValueError):  # a run without a readable history has no curves
                for record in read_history(run).to_dict("records"):
                    stage, epoch = record.pop("stage"), record.pop("epoch")
                    events += [
                        _event(epoch, tag=f"{stage}/{name}", simple_value=value)
                        for name, value in record.items()
                        if math.isfinite(value)
                    ]


def _event(step: int, **value: Any) -> Any:
    return Event(step=step, summary=Summary(value=[Summary.Value(**value)]))


@contextlib.contextmanager
def _events(folder: Path) -> Iterator[list[Any]]:
    """The file has a fixed name, so a second report replaces the first and doubles no curve."""
    events = [Event(file_version="brain.Event:2")]
    yield events
    with atomic_file(folder / "events.out.tfevents.report") as file:
        writer = RecordWriter(file)
        for event in events:
            event.wall_time = time.time()
            writer.write(event.SerializeToString())
