"""Which code a run's model and objective are, for its name and its record."""

import hashlib
import uuid
from dataclasses import dataclass, field
from pathlib import Path

from distdf._aliases import HOME
from distdf._plug_ins import sources_of
from distdf._sources import Sources, digest_of, is_shipped
from distdf.exp.settings.flags import flags_of
from distdf.exp.settings.upstream.model_file import UpstreamModel
from distdf.losses import loss_file
from distdf.models import ModelSpec


@dataclass(frozen=True)
class Code:
    digest: str
    is_own: bool  # the user's, and so a part of the run's name
    own_files: dict[str, str] = field(default_factory=dict)  # with their digests
    shipped: frozenset[str] = frozenset()  # the zoo's files that it uses

    @classmethod
    def of_object(cls) -> "Code":
        """Nothing tells all that an object does, so it is never the same as another."""
        return cls(uuid.uuid4().hex, is_own=True)

    @classmethod
    def of_loss(cls, name: str) -> "Code":
        return cls._of(sources_of(loss_file(name)), name)

    @classmethod
    def of_model(cls, spec: ModelSpec, name: str = "") -> "Code":
        if not issubclass(spec.Model, UpstreamModel):
            return cls._of(sources_of(spec.path), name)
        files = {file: file.read_bytes() for file in spec.Model.checkout.imported_files()}
        flags = flags_of(spec.Options).items()  # their defaults live outside those files
        defaults = sorted((flag, own.default) for flag, own in flags if own.default is not None)
        digest = digest_of(files.values()) + hashlib.sha256(repr(defaults).encode()).hexdigest()[:8]
        return cls(digest, True, _each(files))

    @classmethod
    def _of(cls, sources: Sources, name: str) -> "Code":
        shipped = frozenset(file.relative_to(HOME).as_posix() for file in sources.shipped)
        if is_shipped(sources.entry):
            return cls(digest_of([sources.entry.read_bytes()]), name.endswith(".py"), {}, shipped)
        return cls(sources.digest, True, _each(sources.own), shipped)


def _each(files: dict[Path, bytes]) -> dict[str, str]:
    return {str(file): digest_of([content]) for file, content in files.items()}
