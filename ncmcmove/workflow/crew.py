"""The processes that do the steps' work, here or on Dask. Each keeps its set-up from one task to the next."""

import logging
import math
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import Connection, Pipe
from time import monotonic, time
from typing import Any, Self, TypeVar

from ncmcmove.core.errors import NCMCError
from ncmcmove.core.processes import one_process
from ncmcmove.drivers.cluster import connected
from ncmcmove.ncmc.lookahead import usable_cores
from ncmcmove.workflow.workshop import Kit, Workshop

logger = logging.getLogger(__name__)

Result = TypeVar("Result")
Task = Callable[..., Result]  # takes a Workshop, a deadline on the wall clock, and its own arguments

_RESTARTS = 3
_A_MONTH = 2.6e6  # seconds; a lock cannot wait for ever
_own = threading.local()  # Dask's threads share a process


class OutOfTime(Exception):
    """A task has run on to the end of the budget, as compiling or one long switch can."""


class Crew:
    def __init__(self, threads: int | None, scheduler: Any) -> None:
        self._scheduler, self._client, self._stack = scheduler, None, ExitStack()
        self.size = threads or usable_cores()
        self._limit = threads
        self._processes: list[_Process] = []
        self.kit: Kit | None = None
        self.closing_time = math.inf  # on the monotonic clock

    def __enter__(self) -> Self:
        if self._scheduler is not None:
            self._client = client = self._stack.enter_context(connected(self._scheduler))
            if not (cores := sum(client.nthreads().values())):
                self._stack.close()
                raise NCMCError("The Dask scheduler has no workers. Start some, and run again.")
            self.size = self._limit or cores
        return self

    def __exit__(self, *_: object) -> None:
        self.dismiss()
        self._stack.close()

    def dismiss(self) -> None:
        while self._processes:
            self._processes.pop().end()
        vars(_own).clear()

    @property
    def is_local(self) -> bool:
        return self._client is None

    def start(self) -> None:
        """Early, since importing takes a process seconds."""
        if self._client is None and self.size > 1 and not self._processes:
            self._processes = [_Process() for _ in range(self.size)]

    def map(self, task: Task[Result], arguments: Sequence[tuple[Any, ...]], seconds: float) -> list[Result]:
        """Tasks that must wait for a worker get their share of the time. A task keeps to its deadline."""
        assert self.kit is not None
        self.start()
        waves, now = math.ceil(len(arguments) / self.size), time()
        calls = [
            (self.kit, k % self.size, task, now + seconds * (k // self.size + 1) / waves, each)
            for k, each in enumerate(arguments)
        ]
        if self._client is not None:
            futures = [
                self._client.submit(_Call(call), pure=False, priority=-k) for k, call in enumerate(calls)
            ]
            try:
                return self._results(futures)
            finally:
                self._client.cancel(futures)
        if not self._processes:
            return [_perform(*call) for call in calls]
        # The same task number always goes to the same process, which has its Sampler.
        queues = [ThreadPoolExecutor(1) for _ in self._processes]
        try:
            futures = [
                queues[k % self.size].submit(self._processes[k % self.size].perform, *call)
                for k, call in enumerate(calls)
            ]
            return self._results(futures)
        finally:
            for queue in queues:
                queue.shutdown(wait=False, cancel_futures=True)

    def _results(self, futures: Sequence[Any]) -> list[Any]:
        try:
            return [
                each.result(min(max(self.closing_time - monotonic(), 0.01), _A_MONTH)) for each in futures
            ]
        except TimeoutError:
            self.dismiss()
            raise OutOfTime from None


class _Call:
    """Keeps Dask from searching the arguments for tasks of its own."""

    def __init__(self, call: tuple[Any, ...]) -> None:
        self._call = call

    def __call__(self) -> Any:
        return _perform(*self._call)


class _Process:
    def __init__(self) -> None:
        self._ended = False
        self._launch()

    def _launch(self) -> None:
        theirs, self._lifeline = Pipe(duplex=False)
        self._executor = one_process(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
        self._pid = self._executor.submit(os.getpid)  # which, unlike the next, waits for no import
        self._executor.submit(_settle_in, theirs)

    def perform(self, *call: Any) -> Any:
        for _ in range(_RESTARTS + 1):
            with suppress(BrokenExecutor):
                return self._executor.submit(_perform, *call).result()
            if self._ended:
                return None
            logger.warning("A worker's process died. Its work goes on from the last checkpoint.")
            self._launch()
        raise NCMCError(
            "A worker's process keeps dying. The usual cause is too little memory: lower --threads."
        )

    def end(self) -> None:
        """Whatever counts is on disk, up to the last checkpoint."""
        self._ended = True
        with suppress(BrokenExecutor, OSError):
            os.kill(self._pid.result(), signal.SIGTERM if os.name == "nt" else signal.SIGKILL)
        self._lifeline.close()
        self._executor.shutdown()


def _settle_in(lifeline: Connection) -> None:
    """A worker ends with its parent, even one that is killed, or it would keep the folder locked."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _perform(
    kit: Kit, worker: int, task: Task[Result], deadline: float, arguments: tuple[Any, ...]
) -> Result:
    if getattr(_own, "token", None) != kit.token:
        _own.workshop, _own.token = Workshop(kit, worker), kit.token
    with _hushed():
        return task(_own.workshop, deadline, *arguments)


@contextmanager
def _hushed() -> Iterator[None]:
    """Pilots are meant to fail, and the report says what went wrong in a chain."""
    loggers = [
        logging.getLogger(f"ncmcmove.{name}") for name in ("drivers", "engines", "md", "moves", "ncmc")
    ]
    levels = [each.level for each in loggers]
    for each in loggers:
        each.setLevel(logging.ERROR)
    try:
        yield
    finally:
        for each, level in zip(loggers, levels, strict=True):
            each.setLevel(level)
