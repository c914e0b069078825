"""A batch's finished tasks, each in a file of its own, so that the batch can resume."""

from collections.abc import Iterable
from pathlib import Path

from scenarios.writer import failing_as_input
from sim.batch.task import Outcome, Task
from sim.results.folder import MANIFEST, Folder, earlier, write_json

RUNS = "runs"
MOST_WARNINGS = 12


class Store:
    """With no folder, outcomes are kept in memory. `files` are the batch's results; a whole outcome has `keys`."""

    def __init__(self, folder: Folder | None, files: list[str], keys: Iterable[str]) -> None:
        self._kept: dict[str, Outcome] = {}
        self._keys = set(keys)
        self._runs = folder.path / RUNS if folder else None
        if folder and self._runs:
            with failing_as_input(folder.path):
                self._runs.mkdir(parents=True, exist_ok=True)
                write_json(folder.path / MANIFEST, {"fingerprint": folder.fingerprint, "files": [*files, RUNS]})

    def get(self, task: Task) -> Outcome:
        """The task's outcome; empty if it has not finished, or its file is damaged."""
        outcome = self._kept.get(task.name) or (earlier(_file(self._runs, task)) if self._runs else {})
        return outcome if outcome.keys() >= self._keys else {}

    def put(self, task: Task, outcome: Outcome) -> None:
        if self._runs is None:
            self._kept[task.name] = outcome
            return
        write_json(_file(self._runs, task), outcome, indent=None)


def _file(runs: Path, task: Task) -> Path:
    return runs / f"{task.name}.json"


def first_warnings(warnings: list[str]) -> list[str]:
    """Those that a batch's summary has room for. The stored outcomes have them all."""
    if (more := len(warnings) - MOST_WARNINGS) <= 0:
        return warnings
    return [*warnings[:MOST_WARNINGS], f"{more} more warnings are in the runs' own files."]
