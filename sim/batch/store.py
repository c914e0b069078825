"""A sweep's finished runs, each in a file of its own, so that the sweep can resume."""

from pathlib import Path

from sim.batch.job import Outcome
from sim.batch.plan import Job
from sim.results.folder import MANIFEST, Folder, earlier, failing_as_input, write_json

RUNS = "runs"


class Store:
    """With no folder, outcomes are kept in memory. A run's name holds its scenario's fingerprint."""

    def __init__(self, folder: Folder | None, files: list[str]) -> None:
        self._kept: dict[str, Outcome] = {}
        self._runs = folder.path / RUNS if folder else None
        if folder and self._runs:
            with failing_as_input(folder.path):
                self._runs.mkdir(parents=True, exist_ok=True)
                write_json(folder.path / MANIFEST, {"fingerprint": folder.fingerprint, "files": [*files, RUNS]})

    def get(self, job: Job) -> Outcome:
        """The run's outcome; empty if it has not finished, or its file is damaged."""
        outcome = self._kept.get(job.name) or (earlier(_file(self._runs, job)) if self._runs else {})
        return outcome if outcome.keys() >= {"summary", "groups", "digest", "warnings"} else {}

    def put(self, job: Job, outcome: Outcome) -> None:
        if self._runs is None:
            self._kept[job.name] = outcome
            return
        with failing_as_input(self._runs):
            write_json(_file(self._runs, job), outcome, indent=None)


def _file(runs: Path, job: Job) -> Path:
    return runs / f"{job.name}.json"
