"""Runs on a Dask cluster. Scenarios travel with their grids and results come back, so no folder is shared."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import sim
from network.errors import InputError, SolveError, some
from sim.batch.task import AnyTask, Outcome, attempt_packed, packed

CONNECT_SECONDS = 10
QUEUED_PER_THREAD = 4


def on_cluster(tasks: Sequence[AnyTask], address: str) -> Iterator[tuple[AnyTask, Outcome]]:
    """Dask gives a lost worker's runs to the others."""
    try:
        import distributed
    except ImportError as error:
        raise InputError('--scheduler needs Dask. In spotgrid\'s folder, run: pip install ".[dask]"') from error
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"scheduler: no Dask scheduler answers at {address}: {error}") from error
    with client:
        _check_versions(client, address)
        waiting, running, finished = iter(tasks), dict[Any, AnyTask](), distributed.as_completed(loop=client.loop)

        def submit(count: int) -> None:
            for task in itertools.islice(waiting, count):
                running[future := client.submit(attempt_packed, packed(task), pure=False)] = task
                finished.add(future)

        submit(QUEUED_PER_THREAD * max(sum(client.nthreads().values()), 16))
        for future in finished:
            if future.cancelled():
                raise SolveError(f"the scheduler at {address} was lost. The same command takes up the rest.")
            failure = future.exception()
            yield running.pop(future), future.result() if failure is None else {"error": str(failure)}
            submit(1)


def _check_versions(client: Any, address: str) -> None:
    def version() -> str:  # Nested, so that it is sent by value and runs where spotgrid is missing.
        import importlib

        try:
            return str(importlib.import_module("sim").__version__)
        except (ImportError, AttributeError):
            return "none"

    found = client.run(version) | {address: client.run_on_scheduler(version)}
    if others := [f"{where} has {theirs}" for where, theirs in found.items() if theirs != sim.__version__]:
        raise InputError(f"scheduler: install spotgrid {sim.__version__} on it and on every worker; {some(others)}")
