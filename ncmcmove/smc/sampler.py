"""Adaptive alchemical sequential Monte Carlo (Suruzhon, Bodnarchuk, Ciancetta, Wall and Essex, JCTC 2022)."""

import logging
import math
import secrets
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from functools import cache, partial
from time import monotonic
from typing import Any

import numpy as np
from openmm import unit
from scipy.special import logsumexp, softmax

from ncmcmove.chemistry.coordinates import describe_coordinate
from ncmcmove.chemistry.model import Model
from ncmcmove.core.blas import one_blas_thread
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.settings import plain_key
from ncmcmove.core.units import Quantity, plain_array
from ncmcmove.drivers.cluster import connected
from ncmcmove.drivers.progress import Advance, progress_bar
from ncmcmove.engines.forcefield import read_force_field
from ncmcmove.md import preflight
from ncmcmove.md.dynamics import simulated_system
from ncmcmove.moves import Move
from ncmcmove.ncmc.lookahead import default_threads
from ncmcmove.smc.pocket_stages import advance_in_pockets
from ncmcmove.smc.pocket_walkers import PocketOperations
from ncmcmove.smc.population import Population
from ncmcmove.smc.renewal import draw_walkers, heir, renew
from ncmcmove.smc.result import RESULT, Ensemble, Record, repeat_log_weights
from ncmcmove.smc.round_trip import descend
from ncmcmove.smc.settings import LATER_KEYS, SMCSettings
from ncmcmove.smc.stages import Each, advance, equilibrate, systematic_resampling
from ncmcmove.smc.walkers import RESAMPLING, Walker, WalkerOperations
from ncmcmove.storage.checkpoint import read_archive, write_archive
from ncmcmove.storage.files import explaining
from ncmcmove.storage.folder import CHECKPOINT, SETTINGS, TOPOLOGY, locked, refuse_strangers, write_settings
from ncmcmove.storage.identity import (
    as_stored,
    describe_numbering,
    describe_system,
    settings_changes,
    system_changes,
)
from ncmcmove.storage.trajectory import TrajectoryFile, write_pdb

logger = logging.getLogger(__name__)

_SECONDS_BETWEEN_SAVES = 30.0  # during equilibration
_TRAJECTORY = "trajectory.dcd"
_THREADED_FROM = 30  # mobile atoms; with fewer, a walker's time goes to Python
_TASKS_A_THREAD = 4


class SMCSampler:
    """Runs the repeats, stores them, and pools their walkers."""

    def __init__(
        self,
        model: Model,
        moves: Move | Sequence[Move],
        *,
        scheduler: Any = None,
        provenance: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> None:
        if not isinstance(model, Model):
            raise NCMCError(f"Expected a Model, from ncmcmove.load or ncmcmove.Model, not {model!r}.")
        settings = SMCSettings.parse(options | {"moves": moves})
        self._folder = settings.output and settings.output.expanduser().absolute()
        stored = self._stored(0)
        model = as_stored(model, stored.get("system"))
        if (
            settings.ramp
            and "ramp" not in map(plain_key, options)
            and not _suits_ramps(model, settings, stored)
        ):
            settings = SMCSettings.parse(options | {"moves": moves, "ramp": False})  # with its own defaults
        if settings.seed is None:
            settings = settings.replace(seed=stored["settings"]["seed"] if stored else secrets.randbits(32))
        self.settings, self._scheduler, self._provenance = settings, scheduler, dict(provenance or {})
        self._operations = operations = (PocketOperations if settings.pocket else WalkerOperations)(
            model, settings
        )
        preflight.check_setup(model, operations.structure, settings)
        operations.group.warn_of_collapse(operations.structure, operations.engines.terms)
        logger.info(
            "%d alchemical atoms, on the %s engine (%s)",
            len(operations.group.alchemy.atoms),
            operations.engine,
            operations.reason,
        )
        self._identity = {
            "settings": settings.identity() | {"engine": operations.engine},
            "system": describe_system(
                operations.system, plain_array(model.positions), operations.true_start_energy()
            )
            | describe_numbering(model),
        }
        self._start = cache(operations.minimized)

    @one_blas_thread()
    def run(self) -> Ensemble:
        settings = self.settings
        with ExitStack() as stack:
            if self._folder:
                stack.enter_context(locked(self._folder))
                if not self._stored(0):
                    refuse_strangers(self._folder, (CHECKPOINT, RESULT, SETTINGS, TOPOLOGY, _TRAJECTORY))
            client = None if self._scheduler is None else stack.enter_context(connected(self._scheduler))
            show = stack.enter_context(progress_bar("SMC", settings.repeats, settings.progress))
            populations = list[Population]()
            for _ in range(settings.repeats):
                populations.append(self._repeat(populations, client, show))
            return self._result(populations)

    def _repeat(self, earlier: Sequence[Population], client: Any, show: Advance) -> Population:
        operations, number, name = self._operations, len(earlier), f"repeat {len(earlier) + 1}"
        population = self._resumed(number)
        if not population.stages and not population.descent:
            saved = -np.inf
            for share, doing in self._prepare(population, earlier):
                show(number + 0.3 * share, f"{name}, {doing}")
                if monotonic() - saved > _SECONDS_BETWEEN_SAVES:
                    saved = self._save(number, population)
            self._save(number, population)
        operations.use(number, population.snapshots)
        with self._workers(client) as each:
            if self.settings.makes_round_trips:
                assert isinstance(operations, PocketOperations)
                for value in descend(population, operations, each):
                    self._save(number, population)
                    show(number + 0.3, f"{name}, down to lambda {value:.3g}")
            while not population.finished:
                (advance_in_pockets if self.settings.pocket else advance)(population, operations, each)
                operations.use(number, population.snapshots)
                self._save(number, population)
                show(
                    number + 0.3 + 0.7 * population.value,
                    f"{name}, lambda {population.value:.3g}, {population.stages[-1].ancestors} ancestors",
                )
        return population

    def _prepare(self, population: Population, earlier: Sequence[Population]) -> Iterator[tuple[float, str]]:
        """Up to the first stage. Yields the share that is done, wherever it can be resumed."""
        operations, start = self._operations, self._start_after(earlier)
        steps = [("equilibrating", equilibrate(population, operations, start))]
        if self.settings.renews_repeats:
            steps.insert(0, ("renewing its surroundings", renew(population, operations, start())))
        elif self.settings.renewal:
            assert isinstance(operations, PocketOperations)
            steps.append(("drawing its walkers", draw_walkers(population, operations)))
        operations.use(len(earlier), population.snapshots)
        for done, (doing, step) in enumerate(steps):
            for share in step:
                yield (done + share) / len(steps), doing

    def _start_after(self, earlier: Sequence[Population]) -> Callable[[], Walker]:
        if earlier and self.settings.renews_at_lambda_one:
            walker = heir(earlier[-1], self._operations)
            return lambda: walker
        # A chain goes on from its end, which is of the first lambda, as no finished walker is.
        chain = earlier[-1].chain if earlier else None
        return (lambda: chain.end) if chain else self._start

    @contextmanager
    def _workers(self, client: Any) -> Iterator[Each]:
        operations = self._operations
        if client is not None:
            with warnings.catch_warnings(action="ignore"):  # about its size
                # A task, unlike scattered data, is made again when its worker is lost.
                shared = client.submit(_same, operations, pure=False)
            yield partial(_on_dask, client, shared)
        elif operations.engine == "local" and operations.mobile_count >= _THREADED_FROM:
            with ThreadPoolExecutor(self.settings.threads or default_threads()) as pool:
                yield lambda method, calls: list(
                    pool.map(lambda call: getattr(operations, method)(*call), calls)
                )
        else:
            yield partial(_in_turn, operations)

    def _stored(self, number: int) -> dict[str, Any]:
        if self._folder and (path := self._folder / f"repeat-{number + 1:03}.npz").exists():
            with explaining(self._folder):
                return read_archive(path)
        return {}

    def _resumed(self, number: int) -> Population:
        if not (stored := self._stored(number)):
            return Population()
        changes = settings_changes(LATER_KEYS | stored["settings"], self._identity["settings"])
        if changes := changes + system_changes(stored["system"], self._identity["system"]):
            raise NCMCError(
                f"{self._folder} holds a different run. These differ: {'; '.join(changes)}. "
                "Choose another output folder."
            )
        return Population.from_values(stored)

    def _save(self, number: int, population: Population) -> float:
        if self._folder:
            with explaining(self._folder):
                write_archive(
                    self._folder / f"repeat-{number + 1:03}.npz", self._identity | population.to_values()
                )
            write_settings(self._folder, self._provenance | self.settings.to_dict() | {"output": "."})
        return monotonic()

    def _result(self, populations: list[Population]) -> Ensemble:
        operations, count = self._operations, self.settings.walkers
        structure, coordinates = operations.structure, operations.group.coordinates
        stretches = [each.chain.kept if each.chain else each.renewal for each in populations]
        renewals = [float(np.mean(kept)) for kept in stretches if kept]
        log_zs = np.array([population.log_z for population in populations])
        weights = np.repeat(softmax(repeat_log_weights(log_zs, self.settings.renews_at_lambda_one)), count)
        picks = systematic_resampling(
            weights, count, np.random.default_rng([self.settings.seed or 0, RESAMPLING])
        )
        positions, boxes, values = np.empty((count, structure.n_atoms, 3)), np.zeros((count, 3, 3)), []
        shifts = list[float]()
        for number, population in enumerate(populations):
            operations.use(number, population.snapshots)
            if self.settings.faded_terms == "paper":
                beyond = [operations.beyond_paper(walker) for walker in population.walkers]
                shifts.append(float(logsumexp(beyond)) - math.log(count))
            for k, walker in enumerate(map(operations.whole, population.walkers), number * count):
                values.append([value for each in coordinates for value in each.of(walker.x, walker.box)])
                positions[picks == k], boxes[picks == k] = walker.x, 0 if walker.box is None else walker.box
        descriptions = [describe_coordinate(structure, each) for each in coordinates]
        record = Record(
            [each.stages for each in populations],
            descriptions,
            np.reshape(values, (len(populations), count, -1)),
            operations.engine,
            shifts or None,
            self.settings.first_lambda or None,
            renewals or None,
            self.settings.draws_along_a_renewal or None,
            [each.descent.turned or 0.0 for each in populations if each.descent] or None,
        )
        periodic = structure.box is not None
        if self._folder:
            self._write(
                record,
                [Walker(-1, x, box if periodic else None) for x, box in zip(positions, boxes, strict=True)],
            )
        return Ensemble(
            Quantity(positions, unit.nanometer), Quantity(boxes, unit.nanometer) if periodic else None, record
        )

    def _write(self, record: Record, walkers: list[Walker]) -> None:
        assert self._folder is not None
        structure, draft = self._operations.structure, self._folder / f".{_TRAJECTORY}.partial"
        atoms = np.arange(structure.n_atoms)
        with explaining(self._folder):
            write_pdb(self._folder / TOPOLOGY, structure.topology, walkers[0].x, walkers[0].box, atoms)
            with closing(TrajectoryFile(draft, (0, 0), "dcd", atoms)) as frames:
                for walker in walkers:
                    frames.append(walker.x, walker.box)
            draft.replace(self._folder / _TRAJECTORY)
            write_archive(self._folder / RESULT, record.to_values())


def _suits_ramps(model: Model, settings: SMCSettings, stored: dict[str, Any]) -> bool:
    """A force that the dynamics lacks would scatter a ramp's weights. With steps, stage 2 deals with it."""
    if stored:
        return bool((LATER_KEYS | stored["settings"])["ramp"])
    terms = read_force_field(simulated_system(model, settings))
    return not (terms.unmodelled or terms.partly_modelled)


def _same(operations: WalkerOperations) -> WalkerOperations:
    return operations


def _in_turn(operations: WalkerOperations, method: str, calls: list[tuple[Any, ...]]) -> list[Any]:
    return [getattr(operations, method)(*call) for call in calls]


def _on_dask(client: Any, shared: Any, method: str, calls: list[tuple[Any, ...]]) -> list[Any]:
    size = -(-len(calls) // (_TASKS_A_THREAD * max(sum(client.nthreads().values()), 1)))
    # Bound beforehand, or Dask would search the arguments for tasks of its own.
    batches = [
        partial(_in_turn, method=method, calls=calls[first : first + size])
        for first in range(0, len(calls), size)
    ]
    return [
        result
        for results in client.gather([client.submit(batch, shared, pure=False) for batch in batches])
        for result in results
    ]
