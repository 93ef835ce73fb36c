"""Which code a run's model, objective and method are, for its name and its record."""

import hashlib
import uuid
from dataclasses import dataclass, field, replace
from pathlib import Path

from distdf._aliases import HOME
from distdf._plug_ins import sources_of
from distdf._reads import REQUIREMENTS, opened_by, package_digest, was_found_late
from distdf._sources import Sources, digest_of, fingerprint, is_shipped, packages_imported_in
from distdf.exp.settings.flags import flags_of
from distdf.exp.settings.methods import OUR_METHODS
from distdf.exp.settings.upstream.model_file import UpstreamModel
from distdf.losses import loss_file
from distdf.models import ModelSpec


@dataclass(frozen=True)
class Code:
    digest: str
    is_own: bool  # the user's, and so a part of the run's name
    own_files: dict[str, bytes] = field(default_factory=dict)  # as they were loaded
    shipped: frozenset[str] = frozenset()  # the zoo's files that it uses
    flag_defaults: str = ""  # a digest of those that its checkout sets outside these files
    late: dict[str, str] = field(default_factory=dict)  # the digests of modules that only running it found

    def opened(self) -> dict[str, str]:
        """The digests of the other files that it has read so far."""
        return self.late | opened_by([*self.own_files, *self.late])

    def packages(self) -> dict[str, str]:
        """The digests of the installed packages that it imports, beside our own requirements."""
        names = sorted(packages_imported_in(self.own_files.values()) - REQUIREMENTS)
        return {name: digest for name in names if (digest := package_digest(name))}

    @classmethod
    def of_object(cls) -> "Code":
        """Nothing tells all that an object does, so it is never the same as another."""
        return cls(uuid.uuid4().hex, is_own=True)

    @classmethod
    def of_loss(cls, name: str) -> "Code":
        return cls._of(sources_of(loss_file(name)), name)

    @classmethod
    def of_method(cls, name: str) -> "Code":
        file = Path(name) if name.endswith(".py") else OUR_METHODS / f"{name}.py"
        code = cls._of(sources_of(file), name)
        return replace(code, shipped=code.shipped | {OUR_METHODS.relative_to(HOME).as_posix()})

    @classmethod
    def of_model(cls, spec: ModelSpec, name: str = "") -> "Code":
        if not issubclass(spec.Model, UpstreamModel):
            return cls._of(sources_of(spec.path), name)
        files = {file: file.read_bytes() for file in spec.Model.checkout.imported_files()}
        flags = flags_of(spec.Options).items()  # their defaults live outside those files
        defaults = sorted((flag, own.default) for flag, own in flags if own.default is not None)
        digest = hashlib.sha256(repr(defaults).encode()).hexdigest()[:8]
        return cls._of_own(spec.path, files, frozenset(), digest)

    @classmethod
    def _of(cls, sources: Sources, name: str) -> "Code":
        shipped = frozenset(file.relative_to(HOME).as_posix() for file in sources.shipped)
        if is_shipped(sources.entry):
            return cls(digest_of([sources.entry.read_bytes()]), name.endswith(".py"), {}, shipped)
        return cls._of_own(sources.entry, sources.own, shipped)

    @classmethod
    def _of_own(
        cls, entry: Path, files: dict[Path, bytes], shipped: frozenset[str], flag_defaults: str = ""
    ) -> "Code":
        """By content alone: moving their folder changes nothing."""
        # A name must not depend on what this process has run before.
        late = {
            str(file): fingerprint(content)
            for file, content in files.items()
            if was_found_late(file) and file != entry
        }
        own_files = {str(file): content for file, content in files.items() if str(file) not in late}
        digest = digest_of(fingerprint(content).encode() for content in own_files.values()) + flag_defaults
        return cls(digest, True, own_files, shipped, flag_defaults, late)
