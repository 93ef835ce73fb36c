"""Which runs still stand for the user's code and data as they are now."""

import contextlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from operator import attrgetter
from pathlib import Path, PureWindowsPath
from typing import Any

from distdf.data_provider import DataOptions, Layout, reload_table
from distdf.data_provider.catalogue import CATALOGUE, OTHER_NAMES, data_sets, dataset_folder
from distdf.data_provider.errors import counted
from distdf.exp.reports.cells import grouped
from distdf.exp.reports.runs import FINISHED, Run
from distdf.exp.settings.flags import build_options
from distdf.exp.store.evaluations import evaluation_files, identify_weights
from distdf.exp.store.provenance import changes_since, own_code_is_current, read_other_files, revision_of
from distdf.exp.store.storage import read_json


class Versions:
    """Runs of an edited file give way to those of the file as it is now, or else are marked old."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self._digests: dict[str, str | None] = {}

    def current(self, runs: Sequence[Run]) -> list[Run]:
        """The runs to show, each version of a model, an objective or a file under a name of its own."""
        runs = self._latest_revisions(runs)
        for part in ("model", "loss"):
            runs = [
                run
                for alike in grouped(runs, attrgetter(part)).values()
                for run in self._by_code(alike, part)
            ]
        runs = [
            run for alike in grouped(runs, attrgetter("dataset")).values() for run in self._by_data(alike)
        ]
        made = {run.folder: changes_since(run.config, parts=()) for run in runs if run.config}
        changed = [sentences[0] for sentences in made.values() if sentences]
        if changed:
            places = changed[-1].partition(": ")[2]
            self.notes.append(
                f"DistDF's code has changed since {len(changed)} of {counted(len(made), 'run')}"
                f"{f': {places}' if places else '.'} Their commands train them anew."
            )
        return runs

    def evaluations(self, runs: Sequence[Run]) -> Iterator[Run]:
        """What `evaluate` stored for these runs, if it used their present weights and the present data."""
        stale = 0
        for run in runs:
            if run.folder is None or run.status != FINISHED or run.cut_from:
                continue
            files = evaluation_files(run.folder)
            weights = identify_weights(run.folder) if files else {}
            for file in files:
                try:
                    stored = read_json(file)
                    if weights.items() <= stored["made_from"].items() and not self._data_changed(stored):
                        yield run.as_evaluated(stored)
                    else:
                        stale += 1
                except (OSError, KeyError, TypeError, ValueError, AttributeError):
                    self.notes.append(f"{file} cannot be read, and is left out. Run `evaluate` again.")
        if stale:
            self.notes.append(
                f"Left out: {counted(stale, 'result')} of `evaluate`, made with other weights or before the "
                "data changed. Run `evaluate` again."
            )

    def _latest_revisions(self, runs: Sequence[Run]) -> list[Run]:
        """Of the folders of one command, that which today's code made; else the newest."""
        folders = {run.folder: run.config for run in runs if run.folder}
        replaced: set[Path] = set()
        for alike in grouped(folders, lambda own: (own.parent, revision_of(own.name)[0])).values():
            if alike[1:]:
                ranks = {own: (not changes_since(folders[own]), revision_of(own.name)[1]) for own in alike}
                replaced |= set(alike) - {max(alike, key=ranks.__getitem__)}
        if replaced:
            self._note_old("the code", [run for run in runs if run.folder in replaced], is_replaced=True)
        return [run for run in runs if run.folder not in replaced]

    def _by_code(self, runs: Sequence[Run], part: str) -> list[Run]:
        """Of runs that share their `part`, "model" or "loss", those to show, labelled by its version."""
        name = getattr(runs[0], part)
        parts = ("loss", "method") if part == "loss" else (part,)
        versions = grouped(runs, lambda run: _version(run, parts))
        states = {
            digest: {_is_current(run, parts) for run in own if run.config} if digest else set()
            for digest, own in versions.items()
        }
        current = [digest for digest, state in states.items() if True in state]
        old = [digest for digest, state in states.items() if False in state and True not in state]
        if old:
            self._note_old(
                f"the code of {name}", [run for digest in old for run in versions[digest]], bool(current)
            )
        shown = {digest: own for digest, own in versions.items() if not (current and digest in old)}
        files = {digest: _file_name(own, part) for digest, own in shown.items()}
        plain = "" if "" in shown else current[0] if len(current) == 1 else None
        labelled = []
        for digest, own in shown.items():
            words = ["old code"] if digest in old else []
            if len(shown) > 1 and digest != plain:
                is_telling = list(files.values()).count(files[digest]) == 1
                words.append(files[digest] if is_telling else f"code {digest[:8]}")
            label: Any = {part: f"{name} ({', '.join(words)})" if words else name}
            labelled += [replace(run, **label) for run in own]
        return labelled

    def _by_data(self, runs: Sequence[Run]) -> list[Run]:
        """Of runs on one data set, the current ones, and the old ones that no current run replaces."""
        by_age = grouped(runs, lambda run: self._data_changed(run.config))
        current, old = by_age.get(False, []), by_age.get(True, [])
        files = {_data_file(run.config) for run in current}
        by_fate = grouped(old, lambda run: _data_file(run.config) in files)
        for is_replaced, own in by_fate.items():
            self._note_old(f"the data {runs[0].dataset}", own, is_replaced)
        return current + [replace(run, dataset=f"{run.dataset} (old data)") for run in by_fate.get(False, [])]

    def _note_old(self, what: str, runs: Sequence[Run], is_replaced: bool) -> None:
        number = counted(len({run.folder for run in runs if run.folder}), "run")
        self.notes.append(
            f"Left out: {number} from before {what} changed. Give such a run's folder alone to see it."
            if is_replaced
            else f"Marked old: {number} from before {what} changed. Train again for current figures."
        )

    def _data_changed(self, stored: Mapping[str, Any]) -> bool:
        """Whether the user's file is still there, and now reads as another table or as none."""
        file = _data_file(stored)
        if file is None:
            return False
        layout = Layout.from_dict(stored["data"]["layout"])
        key = json.dumps([str(file), stored["options"]["data"], layout.protocol, layout.encoding])
        if key not in self._digests:
            options = build_options(DataOptions, stored["options"]["data"])
            try:
                with contextlib.chdir(_working_directory(stored)):
                    self._digests[key] = reload_table(options, layout).digest
            except ValueError:
                self._digests[key] = None
        return bool(self._digests[key] != stored["data"]["hash"])


def _version(run: Run, parts: Sequence[str]) -> str:
    """The same source files are another version if they read other files."""
    digest = "".join(run.own_code.get(part, "") for part in parts)
    return f"{digest}, earlier" if digest and run.config and read_other_files(run.config, parts) else digest


def _is_current(run: Run, parts: Sequence[str]) -> bool | None:
    states = {own_code_is_current(run.config, part) for part in parts} - {None}
    return all(states) if states else None


def _data_file(stored: Mapping[str, Any]) -> Path | None:
    """The user's file that a run read. None if it is gone, or is a benchmark's standard file."""
    options = stored.get("options", {}).get("data", {})
    is_own_set = options.get("data") not in (None, *OTHER_NAMES, *CATALOGUE) and "working_directory" in stored
    if not (options.get("data_path") or is_own_set) or stored["data"]["is_standard"]:
        return None
    with contextlib.chdir(_working_directory(stored)):
        folder, name = options["root_path"] or "", options["data_path"]
        if not name and (entry := data_sets(options["dataset_dir"]).get(options["data"])):
            folder, name = dataset_folder(options["dataset_dir"]), entry.path
        file = Path(folder).expanduser() / Path(name or "").expanduser()
        return file.resolve() if file.is_file() else None


def _working_directory(stored: Mapping[str, Any]) -> Path:
    started_in = Path(stored["working_directory"])
    return started_in if started_in.is_dir() else Path()


def _file_name(runs: Sequence[Run], part: str) -> str:
    paths = [run.config["options"]["task"][part] for run in runs if run.config]
    return PureWindowsPath(paths[0]).name if paths else ""  # which reads either kind of slash
