"""Independent chains, on local processes or on Dask."""

import logging
import os
import signal
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from queue import SimpleQueue
from tempfile import TemporaryDirectory
from threading import Lock
from time import sleep, time
from typing import Any

import numpy as np

from ncmcmove.chemistry.loading import SystemOptions
from ncmcmove.chemistry.model import Model
from ncmcmove.core.devices import GPU_PLATFORMS, DeviceRefused
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.processes import one_process
from ncmcmove.core.units import clock_seconds
from ncmcmove.drivers.chain_slots import Slot, core_slot, plan_slots
from ncmcmove.drivers.cluster import connected
from ncmcmove.drivers.progress import progress_bar
from ncmcmove.drivers.run_settings import RunSettings
from ncmcmove.drivers.sampler import Sampler
from ncmcmove.md.device_turns import DeviceTurns
from ncmcmove.md.platforms import find_platform
from ncmcmove.moves import Move
from ncmcmove.ncmc.lookahead import usable_cores
from ncmcmove.storage.checkpoint import stored_iteration
from ncmcmove.storage.folder import CHECKPOINT

logger = logging.getLogger(__name__)

Start = Model | SystemOptions
_RESTARTS = 3


@dataclass(frozen=True)
class _Replica:
    start: Start
    settings: RunSettings
    iterations: int
    deadline: float | None  # on the wall clock, which all machines share

    def run(self, slot: Slot) -> None:
        """Starts, or resumes from the checkpoint."""
        settings = self.settings
        changes: dict[str, Any] = {
            "threads": settings.threads or slot.threads,
            "platform": slot.platform,
            "platform_properties": slot.properties,
        }
        if self.deadline is not None:
            changes["wall_time"] = f"{max(self.deadline - time(), 0)} s"
        model, provenance = self.start, None
        if isinstance(model, SystemOptions):
            provenance = {"system": model.to_dict(), "iterations": self.iterations}
            model = model.load()
        sampler = Sampler(model, **settings.arguments() | changes, provenance=provenance)
        sampler.dynamics.turns = DeviceTurns(slot.turns)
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
    gets its share of the cores. On a GPU platform, two take turns on each of `devices`: by default all GPUs.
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
            scratch = Path(stack.enter_context(TemporaryDirectory()))
            slots = plan_slots(settings, replicas, processes, devices, scratch)
            futures = stack.enter_context(_LocalWorkers(slots)).map(jobs)
        else:
            if devices:
                logger.warning("`devices` is for local processes. Dask's workers use the GPU that they see.")
            client = stack.enter_context(connected(scheduler))
            futures = [client.submit(_on_dask, job, pure=False) for job in jobs]
            stack.callback(client.cancel, futures)
        with progress_bar("Replicas", replicas * iterations, settings.progress) as advance:
            counters = [_Counter(folder / CHECKPOINT) for folder in folders]
            while not all(future.done() for future in futures):
                sleep(0.3)
                done = sum(counter.read() for counter in counters)
                advance(done, f"{done}/{replicas * iterations} iterations")
        _collect(folders, [future.result for future in futures])
    return folders


class _Counter:
    """Opens a checkpoint only when it is new, since on Windows an open file cannot be replaced."""

    def __init__(self, path: Path) -> None:
        self._path, self._stamp, self._iteration = path, 0, 0

    def read(self) -> int:
        with suppress(OSError):
            if (stamp := self._path.stat().st_mtime_ns) != self._stamp and (
                found := stored_iteration(self._path)
            ):
                self._stamp, self._iteration = stamp, found
        return self._iteration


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
    slot = core_slot(job.settings.platform, job.settings.platform_properties, max(share, 1))
    platform = find_platform(slot.platform, bool(job.settings.platform_properties))
    if worker.state.nthreads > 1 and platform.getName() in GPU_PLATFORMS:
        slot = slot._replace(turns=Path(worker.local_directory) / "device.lock")
    job.run(slot)


class _LocalWorkers:
    """A process for each replica, so that one that dies takes no other with it."""

    def __init__(self, slots: Sequence[Slot]) -> None:
        self._pool, self._slots = ThreadPoolExecutor(len(slots)), SimpleQueue[Slot]()
        self._slot_count, self._counting = len(slots), Lock()
        self._running: set[int] = set()
        self._stopping = False
        for slot in slots:
            self._slots.put(slot)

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
        while True:
            slot = self._slots.get()
            try:
                self._with_restarts(job, slot)
            except DeviceRefused:
                if self._retire(slot):
                    continue
                raise
            except BaseException:
                self._slots.put(slot)
                raise
            return self._slots.put(slot)

    def _retire(self, slot: Slot) -> bool:
        """Takes away a slot whose device refused a chain, unless it is the last."""
        with self._counting:
            if self._slot_count == 1:
                self._slots.put(slot)
                return False
            self._slot_count -= 1
        logger.warning("The %s refused a chain, which waits for another to end.", slot)
        return True

    def _with_restarts(self, job: _Replica, slot: Slot) -> None:
        for _ in range(_RESTARTS + 1):
            if self._stopping:
                return
            with suppress(BrokenExecutor):
                return self._in_a_process(job, slot)
            if not self._stopping:
                logger.warning("The process of %s died. It resumes from its checkpoint.", job.settings.output)
        raise NCMCError("Its process keeps dying; the usual cause is too little memory.")

    def _in_a_process(self, job: _Replica, slot: Slot) -> None:
        with one_process() as process:
            self._running.add(pid := process.submit(os.getpid).result())
            try:
                if not self._stopping:
                    process.submit(job.run, slot).result()
            finally:
                self._running.discard(pid)
