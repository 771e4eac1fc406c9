"""The checkpoint file: JSON Lines, with a header that names the sweep and then one line per trial.

A line counts only once its newline is on disk, so a write that was cut short loses nothing that finished.
"""

from __future__ import annotations

import json
import os
import warnings
from pathlib import Path
from typing import Any

FORMAT, VERSION = "modelkit-sweep", 1

Key = tuple[int, int]  # the grid point's number, and the trial's


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], identity: dict[str, Any], code: str) -> None:
        self.path, self.done = Path(path), dict[Key, dict[str, Any]]()
        header = _line({"format": FORMAT, "version": VERSION, **identity, "code": code})
        content = self.path.read_bytes() if self.path.exists() else b""
        whole = content[: content.rfind(b"\n") + 1]
        if whole:
            self._read(whole, json.loads(header))
            tail = content[len(whole) :]
            whole += tail + b"\n" if self._accept(tail) else b""
        elif not header.startswith(content):
            raise self._refusal("is not a checkpoint of this sweep")
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self.file = self.path.open("ab")
        self.file.truncate(min(len(whole), len(content)))
        self._write(whole[len(content) :] if whole else header)

    def _refusal(self, problem: str) -> ValueError:
        return ValueError(f"{self.path} {problem}. It was left as it is: choose another path, or delete it.")

    def _read(self, whole: bytes, expected: dict[str, Any]) -> None:
        first, *lines = whole.splitlines()
        try:
            header = json.loads(first)
        except ValueError:
            header = None
        if not isinstance(header, dict) or header.get("format") != FORMAT:
            raise self._refusal("is not a checkpoint file")
        if header.get("version") != VERSION:
            raise self._refusal(
                f"has format version {header.get('version')!r}, and this modelkit reads {VERSION}; upgrade it"
            )
        code = expected.pop("code")
        different = [key for key in expected if json.dumps(header.get(key)) != json.dumps(expected[key])]
        if different:
            key = different[0]
            raise self._refusal(
                f"is the checkpoint of a different sweep: its {key} is {header.get(key)}, not {expected[key]}"
            )
        if header.get("code", code) != code:
            warnings.warn(
                f"the trial's code has changed since {self.path} was started. Its finished trials are kept; "
                "delete the file if the change affects results.",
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

    def add(self, key: Key, result: dict[str, Any]) -> None:
        self._write(_line({"point": key[0], "trial": key[1], "result": result}))

    def close(self) -> None:
        self.file.close()


def _line(entry: dict[str, Any]) -> bytes:
    return json.dumps(entry).encode() + b"\n"
