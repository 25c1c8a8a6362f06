"""The NCMC/MD driver: in each iteration, the attempts, a stretch of the pocket, MD, then one frame."""

import logging
import math
import secrets
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from os import PathLike
from time import monotonic
from typing import Any

import numpy as np
import openmm
from openmm import unit

from ncmcmove.chemistry.model import Model
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.units import Quantity, clock_seconds, plain_array
from ncmcmove.drivers.earlier_defaults import with_earlier_defaults, with_later_keys
from ncmcmove.drivers.progress import RunProgress, progress_bar
from ncmcmove.drivers.recorder import Recorder
from ncmcmove.drivers.run_settings import RunSettings
from ncmcmove.drivers.stopping import Stop, StopWatch
from ncmcmove.drivers.tally import StateTally
from ncmcmove.drivers.warmup import WarmUp
from ncmcmove.md import preflight
from ncmcmove.md.dynamics import Dynamics, Frame, simulated_system
from ncmcmove.md.restraints import Restraint
from ncmcmove.moves import Move
from ncmcmove.moves.freeze import Freeze
from ncmcmove.moves.pocket import Pocket
from ncmcmove.moves.protocol import Protocol
from ncmcmove.ncmc.attempt import Attempt
from ncmcmove.ncmc.provider import Camera, MoveProvider
from ncmcmove.ncmc.stretch import StretchTally
from ncmcmove.storage import Checkpoint, OutputFolder
from ncmcmove.storage.folder import refuse_strangers, write_settings
from ncmcmove.storage.identity import (
    as_stored,
    describe_numbering,
    describe_system,
    settings_changes,
    system_changes,
)

logger = logging.getLogger(__name__)

# Unless told otherwise, an iteration's attempts take about this share of its MD's time.
_ATTEMPTS_SHARE, _ATTEMPTS_RANGE = 0.2, (10, 100)
_EQUILIBRATION_STRETCH = 1000  # steps between the points from which it can be resumed
_MOVE_STREAM, _WARMUP_STREAM = 0, 4  # of the run's seed
_EQUILIBRATING, _SAMPLING, _WARMING = 1, 2, 5
_DEFAULT_PROTOCOL, _DEFAULT_FREEZE = Protocol(), Freeze()


class Sampler:
    """Samples a model with NCMC moves and Langevin dynamics. docs/reference.md describes each argument.

    The model and its System are left as they are. If `output` holds an earlier part of the same run,
    the sampler starts from its checkpoint; a different run there is an error. Nothing is written,
    minimised or equilibrated before the first call of `run`.
    """

    def __init__(
        self,
        model: Model,
        moves: Move | Sequence[Move | Mapping[str, Any]],
        *,
        temperature: Quantity | str = "300 K",
        md_steps: int = 1000,
        pocket: Pocket | Mapping[str, Any] | bool | None = None,
        moves_per_iteration: int | None = None,
        protocol: Protocol | Mapping[str, Any] = _DEFAULT_PROTOCOL,
        freeze: Freeze | Mapping[str, Any] | None = _DEFAULT_FREEZE,
        engine: str = "auto",
        timestep: Quantity | str = "2 fs",
        friction: Quantity | str = "1/ps",
        pressure: Quantity | str | None = None,
        restraints: Sequence[Restraint | Mapping[str, Any]] = (),
        minimize: bool | int = False,
        equilibration_steps: int = 0,
        warmup: int = 0,
        seed: int | None = None,
        platform: str | openmm.Platform | None = None,
        platform_properties: Mapping[str, Any] | None = None,
        threads: int | None = None,
        progress: bool = True,
        output: str | PathLike[str] | None = None,
        trajectory: str | Mapping[str, Any] | Sequence[Any] | None = "trajectory.dcd",
        log_interval: int | None = None,
        switch_frames: bool | int | Mapping[str, Any] | None = None,
        checkpoint_interval: Quantity | str = "2 s",
        wall_time: Quantity | str | None = None,
        reporters: Sequence[Any] = (),
        provenance: Mapping[str, Any] | None = None,
    ) -> None:
        began, arguments = monotonic(), locals()
        if not isinstance(model, Model):
            raise NCMCError(f"Expected a Model, from ncmcmove.load or ncmcmove.Model, not {model!r}.")
        settings = RunSettings.parse({name: arguments[name] for name in RunSettings.model_fields})
        self._folder = OutputFolder(settings.output.expanduser().absolute()) if settings.output else None
        checkpoint = self._folder.checkpoint if self._folder else None
        model = as_stored(model, checkpoint.system if checkpoint else None)
        if checkpoint:
            unset = [name for name in ("seed", "moves_per_iteration") if getattr(settings, name) is None]
            settings = settings.replace(**{name: checkpoint.settings[name] for name in unset})
            settings = with_earlier_defaults(settings, checkpoint.settings)
            self._refuse(settings_changes(with_later_keys(checkpoint.settings), settings.identity()))
        elif settings.seed is None:
            settings = settings.replace(seed=secrets.randbits(32))

        # The model's positions, not the current ones: a resumed run must free the same atoms.
        system = simulated_system(model, settings)
        self.provider = MoveProvider(
            model.topology,
            system,
            settings.moves,
            temperature=settings.temperature,
            protocol=settings.protocol,
            freeze=settings.freeze,
            engine=settings.engine,
            seed=settings.seed_of(_MOVE_STREAM),
            threads=settings.threads,
            positions=model.positions,
            box=model.box,
            pocket=settings.pocket,
        )
        preflight.check_setup(model, self.provider.structure, settings)
        settings.warn_of_what_needs_md()
        self.dynamics = Dynamics(model, system, settings, reporters)
        if not checkpoint:
            remedy = None if settings.minimize else "Set minimize to true."
            preflight.check_overlap(self.provider.structure, self.context, settings, remedy)
        self.provider.prepare(self.context)
        self.provider.shortcut.note_forces(self.context)
        if settings.moves_per_iteration is None:
            count = self.provider.repertoire.attempts_worth(
                _ATTEMPTS_SHARE * settings.md_steps, self.context.getPlatform().getName(), _ATTEMPTS_SHARE
            )
            settings = settings.replace(moves_per_iteration=int(np.clip(count, *_ATTEMPTS_RANGE)))

        self.model, self.settings, self._has_reporters = model, settings, bool(reporters)
        self.iteration, self.attempts, self.stretch_tally = 0, list[Attempt](), StretchTally()
        self.stopped: str | None = None  # why the last call of `run` ended early
        self.before_attempts: Callable[[int], None] | None = None  # is given each iteration's number
        self.deadline = math.inf if settings.wall_time is None else began + clock_seconds(settings.wall_time)
        self._identity, self._provenance = settings.identity(), dict(provenance or {})
        self._tally = StateTally(proposal.label for proposal in self.provider.proposals)
        self._minimized, self._equilibrated = checkpoint is not None, 0
        seeds = settings.seed_of(_WARMUP_STREAM), settings.seed_of(_MOVE_STREAM)
        self._warmup = WarmUp(self.provider, settings.warmup, settings.moves_per_iteration or 0, *seeds)
        self._recorder: Recorder | None = None
        self._fingerprint: dict[str, Any] = {}
        if self._folder:
            self._recorder = Recorder(self._folder.path, settings, self.provider, self.dynamics)
            self._fingerprint = describe_system(system, plain_array(model.positions), self.dynamics.energy())
            self._fingerprint |= describe_numbering(model)
            if checkpoint:
                self._refuse(system_changes(checkpoint.system, self._fingerprint))
                strangers = set(checkpoint.tally["frames"]) ^ set(self._tally.frames)
                self._refuse([f"the move {label!r}" for label in sorted(strangers)])
                self.attempts = self._folder.attempts()
                self.stretch_tally.restore(self._folder.stretches())
                self._restore(checkpoint)
            else:
                refuse_strangers(self._folder.path, self._recorder.files)

    @property
    def context(self) -> openmm.Context:
        """The Context that the moves and the MD act on."""
        return self.dynamics.context

    @property
    def positions(self) -> Quantity:
        return Quantity(self.dynamics.frame().positions, unit.nanometer)

    @property
    def pocket_time(self) -> Quantity:
        """The time in the stretches that were kept."""
        return Quantity(self.stretch_tally.time, unit.picosecond)

    @property
    def states(self) -> dict[str, Counter[str]]:
        """For each move's label, the number of frames in each state visited."""
        return {label: counts.copy() for label, counts in self._tally.frames.items()}

    @property
    def transitions(self) -> dict[str, int]:
        """For each move's label, how often its state changed from one frame to the next."""
        return dict(self._tally.transitions)

    def run(self, iterations: int) -> None:
        """Run this many more iterations. The first call minimises and equilibrates, if asked to.

        Whatever ends it early, the sampler and its folder are left at the end of the last whole iteration.
        """
        if isinstance(iterations, bool) or not isinstance(iterations, int | np.integer) or iterations < 0:
            raise NCMCError(f"iterations must be a whole number, 0 or more, not {iterations!r}.")
        self.stopped = None
        with ExitStack() as stack:
            if self._folder:
                stack.enter_context(self._folder.claimed())
            stack.enter_context(self.provider.shortcut.while_unchanged())
            self._minimize()
            watch = stack.enter_context(StopWatch(self.deadline))
            self._saved_at = -math.inf
            if (
                self._folder
                and self._folder.checkpoint
                and self._folder.checkpoint.iteration != self.iteration
            ):
                self._restore(self._folder.checkpoint)  # the last call could not save what it had reached
            self._mark()
            if self._folder:
                write_settings(
                    self._folder.path, self._provenance | self.settings.to_dict() | {"output": "."}
                )
            try:
                self._equilibrate(watch)
                self._warm_up(watch)
                if self._recorder:
                    stack.enter_context(self._recorder.writing(self._latest.extents))
                self._sample(iterations, watch)
            except Stop as stop:
                self.stopped = str(stop)
                self._roll_back()
                logger.warning("Stopped by %s after iteration %d.", stop, self.iteration)
            except BaseException:
                with suppress(NCMCError):  # the first cause is the one to report
                    self._roll_back()
                    self._save()
                raise
            self._save()
            if self._recorder:
                self._recorder.restart()

    def finish(self) -> None:
        """Writes what a run that was killed just after its last checkpoint still lacks."""
        if self._recorder and not self._recorder.is_finished(self.iteration * self.settings.md_steps):
            self.run(0)

    def _minimize(self) -> None:
        if (limit := self.settings.minimize) and not self._minimized:
            logger.info("Minimising the energy.")
            self.dynamics.minimize(0 if limit is True else limit)
            remedy = "Minimising did not mend that: remove or move the molecule."
            preflight.check_overlap(self.provider.structure, self.context, self.settings, remedy)
        self._minimized = True

    def _equilibrate(self, watch: StopWatch) -> None:
        total, done = self.settings.equilibration_steps, self._equilibrated
        with progress_bar("Equilibrating", total, self.settings.progress and done < total) as advance:

            def on_steps(count: int) -> None:
                nonlocal done
                done += count
                advance(done, f"{done}/{total} steps")
                watch.check()

            while done < total:
                steps = min(_EQUILIBRATION_STRETCH, total - done)
                self.dynamics.begin((_EQUILIBRATING, done), self.settings.md_steps or steps)
                self.dynamics.step(steps, "during equilibration", on_steps)
                self._equilibrated = done
                self._mark()

    def _warm_up(self, watch: StopWatch) -> None:
        warmup, settings = self._warmup, self.settings
        with progress_bar("Warming up", settings.warmup, settings.progress and not warmup.over) as advance:
            while not warmup.over:
                self._begin(_WARMING, warmup.done)
                attempts = warmup.attempts(self.context, lambda _: watch.check())
                if settings.md_steps:
                    self.dynamics.step(settings.md_steps, "during the warm-up", lambda _: watch.check())
                warmup.note(attempts)
                advance(warmup.done, f"{warmup.done}/{settings.warmup} iterations")
                self._mark()

    def _begin(self, *stream: int) -> None:
        if self._has_reporters:  # which are handed the Context
            self.provider.shortcut.doubt()
        # A Context that gives neither MD nor energies only holds the positions, and needs no fresh start.
        if self.settings.md_steps or not (
            self.settings.pocket and self.provider.shortcut.serves(self.context)
        ):
            self.dynamics.begin(stream, self.settings.md_steps)
        if self.dynamics.repeatable:
            self.provider.forget()

    def _sample(self, iterations: int, watch: StopWatch) -> None:
        span, outcomes = (
            range(self.iteration, self.iteration + iterations),
            Counter[str](a.outcome for a in self.attempts),
        )
        with progress_bar("Sampling", iterations, self.settings.progress and iterations > 0) as advance:
            so_far = outcomes, sum(self.transitions.values()), self.stretch_tally
            progress = RunProgress(advance, self.settings, span, *so_far)
            for _ in span:
                watch.check()
                self._iterate(watch.around(progress.on_attempt), watch.around(progress.on_steps))
                self._mark()
                progress.on_iteration(sum(self.transitions.values()))

    def _iterate(self, on_attempt: Callable[[Attempt], None], on_steps: Callable[[int], None]) -> None:
        settings, recorder, iteration = self.settings, self._recorder, self.iteration
        step, end = iteration * settings.md_steps, (iteration + 1) * settings.md_steps
        self._begin(_SAMPLING, iteration)
        self.dynamics.set_clock(step)

        began, filming = monotonic(), settings.switch_frames
        if self.before_attempts:
            self.before_attempts(iteration)
        camera = (
            Camera(filming.frames, recorder.film)
            if recorder and filming and iteration % filming.every == 0
            else None
        )
        attempts = self.provider.attempt_many(
            self.context, settings.moves_per_iteration or 0, iteration, on_attempt, camera
        )
        if recorder:
            recorder.attempts(attempts)
            recorder.coordinates(iteration, "moves", monotonic() - began)

        began = monotonic()
        if settings.pocket:
            self.provider.stretch_count = iteration
            self.stretch_tally.record(stretch := self.provider.stretch(self.context))
            if recorder:
                recorder.stretch(stretch)
        run_md = partial(
            self.dynamics.step, when=f"in iteration {iteration}", on_steps=on_steps, reported=True
        )
        while step < end:
            steps = min([end - step, *(recorder.steps_to_next_output(step) if recorder else ())])
            run_md(steps)
            step += steps
            if recorder:
                recorder.after_step(iteration, step)
        if recorder:
            recorder.coordinates(iteration, "md", monotonic() - began)
            recorder.after_step(iteration, None)

        positions, box = self.dynamics.frame()
        cell = None if self.model.box is None else box
        self._tally.record({each.label: each.state_in(positions, cell) for each in self.provider.proposals})
        self.attempts += attempts
        self.iteration += 1

    def _mark(self) -> None:
        """Notes a point to go back to. Saving waits for the disk, so not every point is saved."""
        stored = self._folder.checkpoint if self._folder else None
        frame = self.dynamics.frame()
        self._latest = Checkpoint(
            positions=frame.positions,
            velocities=self.dynamics.velocities(),
            box=frame.box,
            equilibrated=self._equilibrated,
            iteration=self.iteration,
            attempt_count=self.provider.attempt_count,
            tally=self._tally.to_dict(),
            settings=self._identity,
            system=self._fingerprint,
            extents=(self._recorder.extents if self._recorder else {}) or (stored.extents if stored else {}),
            learning=self._warmup.state,
        )
        if monotonic() - self._saved_at >= clock_seconds(self.settings.checkpoint_interval):
            self._save()

    def _save(self) -> None:
        if self._folder and self._recorder and not self._latest.same_point_as(self._folder.checkpoint):
            self._recorder.sync()
            self._folder.save(self._latest)
        self._saved_at = monotonic()

    def _roll_back(self) -> None:
        self._restore(self._latest)
        if self._recorder:
            self._recorder.cut(self._latest.extents)

    def _restore(self, checkpoint: Checkpoint) -> None:
        self.dynamics.restore(Frame(checkpoint.positions, checkpoint.box), checkpoint.velocities)
        self.dynamics.set_clock(checkpoint.iteration * self.settings.md_steps)
        self.iteration, self._equilibrated = checkpoint.iteration, checkpoint.equilibrated
        del self.attempts[checkpoint.attempt_count :]
        self.stretch_tally.restore(self.stretch_tally.stretches[: checkpoint.iteration])
        self.provider.attempt_count = checkpoint.attempt_count
        self._tally.restore(checkpoint.tally)
        self._warmup.restore(checkpoint.learning)

    def _refuse(self, changes: list[str]) -> None:
        if changes and self._folder:
            raise NCMCError(
                f"{self._folder.path} holds a different run. These differ: {'; '.join(changes)}. "
                "Choose another output folder, or restore the earlier settings to resume."
            )
