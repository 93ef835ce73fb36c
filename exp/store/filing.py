"""The folder that a command's run goes to, and any of an earlier format whose training it takes over."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from distdf.data_provider import Table
from distdf.exp.settings.code import Code
from distdf.exp.settings.config import Config, path_safe
from distdf.exp.store.migrations import earlier_names
from distdf.exp.store.provenance import changes_since, name_to_use, record_in
from distdf.exp.store.run_folder import CONFIG, METRICS, RunFolder


class Filing:
    """`inputs` is what decides the result beside the options. `agreed` gives all processes one name."""

    def __init__(
        self,
        config: Config,
        table: Table,
        inputs: Mapping[str, Any],
        code: Mapping[str, Code],
        agreed: Callable[[str], str],
    ) -> None:
        options, parents = config.runtime, (Path(config.output.results), Path(config.output.checkpoints))
        self._keeps = not options.is_training or (options.keep_results and not options.rerun)
        self._opened = [digest for own in code.values() for digest in own.opened().values()]
        self.name = config.run_name(table.name, inputs)  # without a revision
        self._data = path_safe(table.name)
        self._earlier = earlier_names(config, table, inputs, code) if self._keeps else []
        names = [agreed(name_to_use(self.name, parents, self._keeps, self._opened)), *self._earlier]
        folders = [RunFolder(parents[0] / name, parents[1] / name) for name in names]
        self.folder = folders[0]
        self._sources = [self.folder, *(own for own in folders[1:] if own.name != self.name)]

    def trained(self) -> RunFolder | None:
        """The folder in which its training has begun."""
        return next((own for own in self._sources if own.state("model").exists()), None)

    def advice(self) -> str:
        """For a test without a training. Upstream would take this command's latest weights, of any file."""
        stem = self.name.rpartition("_")[0]
        found = self.folder.results.parent.glob(f"{'*'.join(stem.rsplit(self._data, 1))}_*/{METRICS}")
        if others := [file for file in found if not file.parent.name.startswith(stem)]:
            other = max(others, key=lambda file: file.stat().st_mtime).parent
            return f"To test the stored run on this file: run.py evaluate --run {other} --data_path FILE."
        return "Train first: --is_training 1."

    def changes(self) -> list[str]:
        """What has changed since the training that it keeps, by `--keep_results` or only to test it."""
        folder = self.trained() or self.folder
        record = record_in(folder.results) or record_in(folder.checkpoints)
        return changes_since(record) if record else []

    def replaces_a_run(self) -> bool:
        """Whether it is about to begin a new revision."""
        return self.folder.name != self.name and not (self.folder.results / CONFIG).exists()

    def beside(self, parent: Path, ending: str) -> Path:
        """The folder in `parent` of something else that is reused by the same rule, such as a study."""
        names = [f"{name}_{ending}" for name in (self.name, *self._earlier)]
        name = next((name for name in names if (parent / name).exists()), names[0])
        return parent / name_to_use(name, [parent], self._keeps, self._opened)
