"""Where a sweep's runs are done: in this process, in a pool of local ones, or on a Dask cluster."""

import os
from collections.abc import Generator, Sequence
from dataclasses import dataclass

from network.errors import InputError
from sim.batch.job import Outcome, run_job
from sim.batch.plan import Job

Finished = Generator[tuple[Job, Outcome], None, None]


@dataclass(frozen=True)
class Workers:
    jobs: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.jobs is not None and self.jobs < 1:
            raise InputError(f"jobs: {self.jobs} should be at least 1")

    def run(self, jobs: Sequence[Job]) -> Finished:
        """Each job with its outcome, as it finishes."""
        if jobs and self.scheduler is not None:
            from sim.batch.cluster import on_cluster

            yield from on_cluster(jobs, self.scheduler)
        elif (processes := min(self.jobs or _cores(), len(jobs))) > 1:
            from sim.batch.pool import on_processes

            yield from on_processes(jobs, processes)
        else:
            yield from ((job, run_job(job)) for job in jobs)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
