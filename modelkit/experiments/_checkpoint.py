"""The checkpoint file: JSON Lines, with a header that names the sweep and then one line per trial.

A line counts only once its newline is on disk, so a write that was cut short loses nothing that finished.
"""

from __future__ import annotations

import json
import os
import warnings
from pathlib import Path

from ._identity import Header, Identity

FORMAT, VERSION = "modelkit-sweep", 1

_OPENING = (
    json.dumps({"format": FORMAT, "version": VERSION})[:-1].encode() + b","
)  # of a header that was cut short

Key = tuple[int, int]  # the grid point's number, and the trial's


def stored_header(path: str | os.PathLike[str]) -> Header | None:
    """The header, if this is a checkpoint file."""
    try:
        with open(path, "rb") as file:
            header = json.loads(file.readline())
    except (FileNotFoundError, ValueError):
        return None
    return header if isinstance(header, dict) and header.get("format") == FORMAT else None


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], identity: Identity) -> None:
        self.path, self.done = Path(path), dict[Key, dict[str, object]]()
        header = _line({"format": FORMAT, "version": VERSION, **identity.header()})
        content = self.path.read_bytes() if self.path.exists() else b""
        whole = content[: content.rfind(b"\n") + 1]
        if whole:
            self._read(whole, identity)
            tail = content[len(whole) :]
            whole += tail + b"\n" if self._accept(tail) else b""
        elif not _OPENING.startswith(content[: len(_OPENING)]):
            raise self._refusal("is not a checkpoint of this sweep")
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self.file = self.path.open("ab")
        self.file.truncate(min(len(whole), len(content)))
        self._write(whole[len(content) :] if whole else header)

    def _refusal(self, problem: str) -> ValueError:
        return ValueError(f"{self.path} {problem}. It was left as it is: choose another path, or delete it.")

    def _read(self, whole: bytes, identity: Identity) -> None:
        header, lines = stored_header(self.path), whole.splitlines()[1:]
        if header is None:
            raise self._refusal("is not a checkpoint file")
        if header.get("version") != VERSION:
            raise self._refusal(
                f"has format version {header.get('version')!r}, and this modelkit reads {VERSION}; upgrade it"
            )
        try:
            difference, doubt = identity.difference(header), identity.doubt(header)
        except (KeyError, TypeError, ValueError):
            raise self._refusal(
                'is damaged at line 1; remove its "content" to resume without that check'
            ) from None
        if difference:
            raise self._refusal(f"is the checkpoint of a different sweep: {difference}")
        if doubt:
            warnings.warn(
                f"{self.path} may be another sweep's checkpoint: {doubt}. Its finished trials are kept; "
                "delete the file if they no longer apply.",
                stacklevel=4,
            )
        for number, line in enumerate(lines, 2):
            if line.strip() and not self._accept(line):
                raise self._refusal(f"is damaged at line {number}; remove that line to run its trial again")

    def _accept(self, line: bytes) -> bool:
        try:
            entry = json.loads(line)
            self.done[int(entry["point"]), int(entry["trial"])] = dict(entry["result"])
        except (ValueError, KeyError, TypeError):
            return False
        return True

    def _write(self, data: bytes) -> None:
        self.file.write(data)
        self.file.flush()
        os.fsync(self.file.fileno())

    def add(self, key: Key, result: dict[str, object]) -> None:
        self._write(_line({"point": key[0], "trial": key[1], "result": result}))

    def close(self) -> None:
        self.file.close()


def _line(entry: dict[str, object]) -> bytes:
    return json.dumps(entry).encode() + b"\n"
