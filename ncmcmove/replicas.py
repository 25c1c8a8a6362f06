"""Independent chains, on local processes or on Dask."""

import logging
import os
import signal
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from queue import SimpleQueue
from time import sleep, time
from typing import Any

import numpy as np

from .chemistry.loading import SystemOptions
from .chemistry.model import Model
from .cluster import connected
from .errors import NCMCError
from .lookahead import usable_cores
from .moves import Move
from .platforms import find_platform
from .progress import progress_bar
from .run_settings import RunSettings
from .sampler import Sampler
from .storage.checkpoint import stored_iteration
from .storage.folder import CHECKPOINT
from .units import clock_seconds

logger = logging.getLogger(__name__)

Start = Model | SystemOptions
_RESTARTS = 3


@dataclass(frozen=True)
class _Replica:
    start: Start
    settings: RunSettings
    iterations: int
    deadline: float | None  # on the wall clock, which all machines share
    threads: int = 1
    device: str | None = None

    def run(self) -> None:
        """Starts, or resumes from the checkpoint."""
        settings, properties = self.settings, dict(self.settings.platform_properties)
        if self.device is not None:
            properties["DeviceIndex"] = self.device
        if find_platform(settings.platform).getName() == "CPU" and "threads" not in map(
            str.lower, properties
        ):
            properties["Threads"] = str(self.threads)
        changes: dict[str, Any] = {
            "threads": settings.threads or self.threads,
            "platform_properties": properties,
        }
        if self.deadline is not None:
            changes["wall_time"] = f"{max(self.deadline - time(), 0)} s"
        model, provenance = self.start, None
        if isinstance(model, SystemOptions):
            provenance = {"system": model.to_dict(), "iterations": self.iterations}
            model = model.load()
        sampler = Sampler(model, **settings.arguments() | changes, provenance=provenance)
        sampler.run(max(self.iterations - sampler.iteration, 0))


def run_replicas(
    model: Start | Sequence[Start],
    moves: Move | Sequence[Move],
    *,
    replicas: int,
    iterations: int,
    output: str | PathLike[str],
    processes: int | None = None,
    devices: Sequence[int] = (),
    scheduler: Any = None,
    **options: Any,
) -> list[Path]:
    """Brings each of `replicas` chains to a total of `iterations`, and returns their folders.

    Several models are starting states, taken in turn. The `options` are the Sampler's. Each local process
    gets one of `devices`, which are GPU indices, or else its share of the cores.
    """
    settings = RunSettings.parse(options | {"moves": moves, "output": output})
    starts = list(model) if isinstance(model, Sequence) else [model]
    if settings.output is None or not starts or replicas < 1 or (processes is not None and processes < 1):
        raise NCMCError("Replicas need an output folder, a model, and counts of 1 or more.")
    home = settings.output.expanduser().absolute()
    if (home / CHECKPOINT).exists():
        raise NCMCError(f"{home} holds a single run. Choose another output folder for replicas.")
    folders = [home / f"replica-{number + 1:03}" for number in range(replicas)]
    deadline = None if settings.wall_time is None else time() + clock_seconds(settings.wall_time)
    # Without a seed, each replica picks its own and keeps it in its checkpoint.
    seeds = [
        None if settings.seed is None else int(child.generate_state(1, np.uint64)[0])
        for child in np.random.SeedSequence(settings.seed).spawn(replicas)
    ]
    jobs = [
        _Replica(
            starts[k % len(starts)],
            settings.replace(seed=seeds[k], output=folder, progress=False),
            iterations,
            deadline,
        )
        for k, folder in enumerate(folders)
    ]
    with ExitStack() as stack:
        if scheduler is None:
            count = min(processes or len(devices) or usable_cores(), replicas)
            futures = stack.enter_context(_LocalWorkers(count, devices)).map(jobs)
        else:
            client = stack.enter_context(connected(scheduler))
            futures = [client.submit(_on_dask, job, pure=False) for job in jobs]
            stack.callback(client.cancel, futures)
        with progress_bar("Replicas", replicas * iterations, settings.progress) as advance:
            while not all(future.done() for future in futures):
                sleep(0.3)
                done = sum(stored_iteration(folder / CHECKPOINT) for folder in folders)
                advance(done, f"{done}/{replicas * iterations} iterations")
        _collect(folders, [future.result for future in futures])
    return folders


def _collect(folders: Sequence[Path], results: Sequence[Callable[[], object]]) -> None:
    """One replica's trouble stops no other, and is reported at the end."""
    problems: dict[str, list[str]] = {}
    for folder, result in zip(folders, results, strict=True):
        try:
            result()
        except NCMCError as error:
            problems.setdefault(str(error), []).append(folder.name)
    if problems:
        raise NCMCError("\n".join(f"{', '.join(names)}: {cause}" for cause, names in problems.items()))


def _on_dask(job: _Replica) -> None:
    """The scheduler runs this again elsewhere if the worker is lost."""
    from distributed import get_client, get_worker

    worker, workers = get_worker(), get_client().nthreads()
    host = worker.address.rpartition(":")[0]
    on_this_host = sum(count for address, count in workers.items() if address.rpartition(":")[0] == host)
    share = min(usable_cores() // worker.state.nthreads, (os.cpu_count() or 1) // max(on_this_host, 1))
    replace(job, threads=max(share, 1)).run()


class _LocalWorkers:
    """A process for each replica, so that one that dies takes no other with it."""

    def __init__(self, count: int, devices: Sequence[int]) -> None:
        self._pool, self._threads = ThreadPoolExecutor(count), max(usable_cores() // count, 1)
        self._slots: SimpleQueue[str | None] = SimpleQueue()
        self._running: set[int] = set()
        self._stopping = False
        for slot in range(count):
            self._slots.put(str(devices[slot % len(devices)]) if devices else None)

    def __enter__(self) -> "_LocalWorkers":
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        self._stopping = True
        # Ctrl-C has reached the whole process group already, and a second signal would not wait for saving.
        for pid in list(self._running) if kind is not KeyboardInterrupt else ():
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGTERM)
        self._pool.shutdown(cancel_futures=True)

    def map(self, jobs: Sequence[_Replica]) -> list[Any]:
        return [self._pool.submit(self._run, job) for job in jobs]

    def _run(self, job: _Replica) -> None:
        device = self._slots.get()
        try:
            for _ in range(_RESTARTS + 1):
                with suppress(BrokenExecutor):
                    return self._in_a_process(replace(job, threads=self._threads, device=device))
                if self._stopping:
                    return
                logger.warning("The process of %s died. It resumes from its checkpoint.", job.settings.output)
            raise NCMCError("Its process keeps dying; the usual cause is too little memory.")
        finally:
            self._slots.put(device)

    def _in_a_process(self, job: _Replica) -> None:
        # Unlike the standard library's, it needs no __main__ guard and takes moves defined in a notebook.
        from loky import ProcessPoolExecutor

        with ProcessPoolExecutor(1) as process:
            self._running.add(pid := process.submit(os.getpid).result())
            try:
                if not self._stopping:
                    process.submit(job.run).result()
            finally:
                self._running.discard(pid)
