"""The file in which a long run saves itself. docs/clusters.md describes it."""

import hashlib
import json
import os
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

from .._checks import shown
from .._errors import ReliabilityWarning
from .result import Estimate

FORMAT = "rareevent_rs.Checkpoint"
VERSION = 1


class Saved(NamedTuple):
    estimate: Estimate
    aim: str
    """The call's stopping rules, but for the clock."""
    round_end: int


class Checkpoint:
    def __init__(self, path: object) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be a path, not {shown(path)}")
        self.path = Path(os.path.realpath(os.path.expanduser(path)))
        if not self.path.parent.is_dir() or (self.path.exists() and not self.path.is_file()):
            raise ValueError(f"checkpoint must be a file in a folder that exists, not {self.path}")

    def load(self) -> Saved | None:
        if not self.path.exists():
            return None
        try:
            document = json.loads(self.path.read_bytes())
            if not isinstance(document, dict) or document.get("format") != FORMAT:
                raise ValueError("it is not a checkpoint")
            if document.get("version") != VERSION:
                raise ValueError(f"it has format version {shown(document.get('version'))}")
            text, aim, round_end = (document.get(name) for name in Saved._fields)
            if document.get("checksum") != _checksum(text, aim, round_end):
                raise ValueError("its contents do not match its checksum")
            return Saved(Estimate.from_json(str(text)), str(aim), int(str(round_end)))
        except (ValueError, RecursionError) as error:
            raise self.refusal(f"cannot be read: {error}") from None

    def save(self, saved: Saved) -> None:
        """A full disk must not cost the run, so a failure is only warned of."""
        try:
            self._write(saved)
        except OSError as error:
            message = f"The checkpoint {self.path} could not be saved, but the run goes on: {error}"
            warnings.warn(message, ReliabilityWarning, stacklevel=1)

    def _write(self, saved: Saved) -> None:
        """At every moment the path holds the last complete save."""
        contents = (saved.estimate.to_json(), saved.aim, str(saved.round_end))
        document = {"format": FORMAT, "version": VERSION, "checksum": _checksum(*contents)}
        handle, name = tempfile.mkstemp(".part", f".{self.path.name[:100]}.", self.path.parent)
        try:
            with open(handle, "w", encoding="utf-8") as file:
                json.dump(document | dict(zip(Saved._fields, contents, strict=True)), file)
                file.flush()
                os.fsync(handle)
            os.replace(name, self.path)
        finally:
            Path(name).unlink(missing_ok=True)

    def refusal(self, reason: str) -> ValueError:
        return ValueError(
            f"the checkpoint {self.path} {reason}. It was left as it is: move it away, or give "
            "another path"
        )


def _checksum(*contents: object) -> str:
    return hashlib.sha256(json.dumps(contents).encode()).hexdigest()
