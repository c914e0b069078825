"""The results folder. Files appear only once all are written, and `summary.json` last, so it marks the end."""

import itertools
import json
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from network.errors import InputError
from scenarios.scenario import Scenario
from scenarios.writer import to_toml
from sim.results import FORMAT

SUMMARY, SCENARIO, GRID, REPORT = "summary.json", "scenario.toml", "grid.m", "report.html"
SYSTEM = "grid.json"
"""A grid's folder, packed into one file."""
MANIFEST = "sweep.json"
"""Says whose runs an unfinished sweep has left."""


def read_json(path: Path) -> dict[str, Any]:
    """A file that spotgrid stored."""
    try:
        data = json.loads(path.read_text("utf-8"))
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from error
    if not isinstance(data, dict) or "format" not in data:
        raise InputError(f"{path}: was not written by spotgrid")
    if data["format"] != FORMAT:
        raise InputError(f"{path}: has format {data['format']!r}, and this spotgrid reads format {FORMAT}")
    return data


def earlier(path: Path) -> dict[str, Any]:
    """What an earlier command stored here, or nothing."""
    with suppress(InputError):
        return read_json(path)
    return {}


def write_json(path: Path, data: dict[str, Any], indent: int | None = 2) -> None:
    """Whole or not at all."""
    partial = path.with_name(f".{path.name}.partial")
    partial.write_text(json.dumps({"format": FORMAT} | data, indent=indent, allow_nan=False) + "\n", "utf-8")
    partial.replace(path)


def scenario_files(scenario: Scenario) -> dict[str, str]:
    """The texts that repeat a run from anywhere."""
    if scenario.grid_text is None:
        return {SCENARIO: to_toml(scenario.spec)}
    name = GRID if scenario.spec.grid.folder is None else SYSTEM
    return {SCENARIO: to_toml(scenario.spec, name), name: scenario.grid_text}


class Folder:
    """Where results with this `fingerprint` go. `names` are the files that may be written, besides `texts`.

    They may replace the same results. They replace nothing else without `overwrite`; with `renumber`, the
    folder's name gets a number in that case.
    """

    def __init__(
        self,
        path: Path,
        fingerprint: str,
        names: Iterable[str],
        texts: dict[str, str],
        *,
        overwrite: bool = False,
        renumber: bool = False,
    ) -> None:
        self.fingerprint, self._names, self._texts = fingerprint, {*names, SUMMARY}, texts
        numbered = (path.with_name(f"{path.name}-{number}") for number in itertools.count(2))
        for self.path in itertools.chain([path], numbered):
            if self.path.exists() and not self.path.is_dir() and not renumber:
                raise InputError(f"{path}: is a file, where a folder for results is needed")
            if overwrite or not (in_the_way := self._in_the_way()):
                break
            if not renumber:
                raise InputError(
                    f"{path}: already holds {in_the_way[0]}, which is not from this same scenario and command. "
                    "Choose another --out, or pass --overwrite."
                )

    def _in_the_way(self) -> list[str]:
        if self.path.is_file():
            return [self.path.name]
        same = [
            data
            for name in (SUMMARY, MANIFEST)
            if (data := earlier(self.path / name)).get("fingerprint") == self.fingerprint
        ]
        ours = {name for data in same for name in (*data.get("files", ()), SUMMARY, MANIFEST)}
        taken = [name for name in sorted(self._names - ours) if (self.path / name).exists()]
        return taken + [name for name, text in self._texts.items() if not _absent_or(self.path / name, text)]

    @contextmanager
    def writing(self, summary: dict[str, Any]) -> Iterator[Path]:
        """A scratch folder whose files are moved in if all goes well. `summary` is read then, and gains `files`."""
        existed = self.path.exists()
        with failing_as_input(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
            scratch = Path(tempfile.mkdtemp(prefix=".partial-", dir=self.path))
            try:
                for name, text in self._texts.items():
                    (scratch / name).write_text(text, "utf-8")
                yield scratch
                self._publish(scratch, summary)
            finally:
                shutil.rmtree(scratch, ignore_errors=True)
                if not existed and not any(self.path.iterdir()):
                    self.path.rmdir()

    def _publish(self, scratch: Path, summary: dict[str, Any]) -> None:
        names, before = {path.name for path in scratch.iterdir()}, earlier(self.path / SUMMARY)
        old = {name for name in before.get("files", ()) if is_plain_name(name) and (self.path / name).is_file()} - names
        kept = old if before.get("fingerprint") == self.fingerprint else set()
        summary |= {"fingerprint": self.fingerprint, "files": sorted(names | kept)}
        write_json(scratch / SUMMARY, summary)
        (self.path / SUMMARY).unlink(missing_ok=True)
        for name in old - kept:
            (self.path / name).unlink()
        for name in [*names, SUMMARY]:
            (scratch / name).replace(self.path / name)


def is_plain_name(name: object) -> bool:
    return isinstance(name, str) and bool(re.fullmatch(r"[a-z]+\.[a-z]+", name))


def _absent_or(path: Path, text: str) -> bool:
    return not path.exists() or (path.is_file() and path.read_text("utf-8", errors="replace") == text)


@contextmanager
def failing_as_input(path: Path) -> Iterator[None]:
    """Report a full disk or a forbidden folder without a traceback."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error
