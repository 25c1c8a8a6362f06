"""The NCMC/MD driver: in each iteration, the attempts, then MD, then one frame."""

import logging
import secrets
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from os import PathLike
from time import monotonic
from typing import Any

import numpy as np
import openmm
from openmm import unit

from ncmcmove.attempt import Attempt
from ncmcmove.chemistry.model import Model
from ncmcmove.dynamics import Dynamics, Frame
from ncmcmove.errors import NCMCError
from ncmcmove.freeze import Freeze
from ncmcmove.moves import Move
from ncmcmove.progress import RunProgress, progress_bar
from ncmcmove.protocol import Protocol
from ncmcmove.provider import MoveProvider
from ncmcmove.restraints import Restraint
from ncmcmove.run_settings import RunSettings
from ncmcmove.storage import Checkpoint, OutputFolder
from ncmcmove.storage.identity import describe_system, settings_changes, system_changes
from ncmcmove.storage.trajectory import with_box
from ncmcmove.tally import StateTally
from ncmcmove.units import Quantity, plain, plain_array

logger = logging.getLogger(__name__)

# A checkpoint waits for the disk, which would dominate a run with very short iterations.
_SECONDS_BETWEEN_CHECKPOINTS = 2.0

# Unless told otherwise, an iteration's attempts take about this share of its MD's time.
_ATTEMPTS_SHARE, _ATTEMPTS_RANGE = 0.2, (10, 1000)

_MOVE_STREAM, _MD_STREAM = range(2)
_DEFAULT_PROTOCOL, _DEFAULT_FREEZE = Protocol(), Freeze()


class Sampler:
    """Samples a model with NCMC moves and Langevin dynamics. docs/running.md describes each argument.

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
        seed: int | None = None,
        platform: str | openmm.Platform | None = None,
        platform_properties: Mapping[str, Any] | None = None,
        threads: int | None = None,
        progress: bool = True,
        output: str | PathLike[str] | None = None,
        provenance: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(model, Model):
            raise NCMCError(f"Expected a Model, from ncmcmove.load or ncmcmove.Model, not {model!r}.")
        settings = RunSettings.parse(
            {
                "moves": moves,
                "temperature": temperature,
                "md_steps": md_steps,
                "moves_per_iteration": moves_per_iteration,
                "protocol": protocol,
                "freeze": freeze,
                "engine": engine,
                "timestep": timestep,
                "friction": friction,
                "pressure": pressure,
                "restraints": restraints,
                "minimize": minimize,
                "equilibration_steps": equilibration_steps,
                "seed": seed,
                "platform": platform.getName() if isinstance(platform, openmm.Platform) else platform,
                "platform_properties": platform_properties,
                "threads": threads,
                "progress": progress,
                "output": output,
            }
        )
        self._folder = OutputFolder(settings.output.expanduser().absolute()) if settings.output else None
        checkpoint = self._folder.checkpoint if self._folder else None
        if settings.seed is None:
            settings = settings.replace(
                seed=checkpoint.settings["seed"] if checkpoint else secrets.randbits(32)
            )
        if checkpoint:
            if settings.moves_per_iteration is None:
                settings = settings.replace(moves_per_iteration=checkpoint.settings["moves_per_iteration"])
            self._refuse(settings_changes(checkpoint.settings, settings.identity()))

        self.model = model
        self.settings = settings
        self.iteration = checkpoint.iteration if checkpoint else 0
        self.attempts: list[Attempt] = []
        self._outcomes: Counter[str] = Counter()
        self._provenance = dict(provenance or {})
        self._prepared = checkpoint is not None

        # Keyed by the iteration, or every resumed part of a run would replay the first part's noise.
        md_seeds = np.random.SeedSequence(settings.seed, spawn_key=(_MD_STREAM, self.iteration))
        move_seeds = np.random.SeedSequence(settings.seed, spawn_key=(_MOVE_STREAM,))
        self._dynamics = Dynamics(model, settings, md_seeds)
        if self._folder:
            start = plain_array(model.positions)
            self._fingerprint = describe_system(self._dynamics.system, start, self._dynamics.energy())
            if checkpoint:
                self._refuse(system_changes(checkpoint.system, self._fingerprint))
        # The model's positions, not the current ones: a resumed run must free the same atoms.
        self.provider = MoveProvider(
            model.topology,
            self._dynamics.system,
            settings.moves,
            temperature=settings.temperature,
            protocol=settings.protocol,
            freeze=settings.freeze,
            engine=settings.engine,
            seed=int(move_seeds.generate_state(1, np.uint64)[0]),
            threads=settings.threads,
            positions=model.positions,
            box=model.box,
        )
        self.provider.prepare(self.context)
        if settings.moves_per_iteration is None:
            platform = self.context.getPlatform().getName()
            count = self.provider.attempts_worth(_ATTEMPTS_SHARE * settings.md_steps, platform)
            self.settings = settings.replace(moves_per_iteration=int(np.clip(count, *_ATTEMPTS_RANGE)))
        self._tally = StateTally(proposal.label for proposal in self.provider.proposals)
        if self._folder and checkpoint:
            self._restore(checkpoint, self._folder.attempts())

    @property
    def context(self) -> openmm.Context:
        """The Context that the moves and the MD act on."""
        return self._dynamics.context

    @property
    def dynamics(self) -> Dynamics:
        return self._dynamics

    @property
    def positions(self) -> Quantity:
        return Quantity(self._dynamics.frame().positions, unit.nanometer)

    @property
    def states(self) -> dict[str, Counter[str]]:
        """For each move's label, the number of frames in each state visited."""
        return {label: counts.copy() for label, counts in self._tally.frames.items()}

    @property
    def transitions(self) -> dict[str, int]:
        """For each move's label, how often its state changed from one frame to the next."""
        return dict(self._tally.transitions)

    def run(self, iterations: int) -> None:
        """Run this many more iterations. The first call minimises and equilibrates, if asked to."""
        if isinstance(iterations, bool) or not isinstance(iterations, int | np.integer) or iterations < 0:
            raise NCMCError(f"iterations must be a whole number, 0 or more, not {iterations!r}.")
        if self._folder:
            self._folder.claim()  # a bad folder should fail now, not after the equilibration
        if not self._prepared:
            self._prepare()
        with ExitStack() as stack:
            if self._folder:
                self._open(self._folder, stack)
            span = range(self.iteration, self.iteration + iterations)
            shown = self.settings.progress and iterations > 0
            advance = stack.enter_context(progress_bar("Sampling", iterations, shown))
            progress = RunProgress(advance, self.settings, span, self._outcomes, self._transition_count())
            saved = monotonic()
            for iteration in span:
                self._iterate(progress)
                due = iteration == span[-1] or monotonic() - saved >= _SECONDS_BETWEEN_CHECKPOINTS
                if self._folder and due:
                    self._save(self._folder)
                    saved = monotonic()

    def _iterate(self, progress: RunProgress) -> None:
        attempts = self.provider.attempt_many(
            self.context, self.settings.moves_per_iteration or 0, self.iteration, progress.on_attempt
        )
        frame = self._dynamics.step(
            self.settings.md_steps, f"in iteration {self.iteration}", progress.on_steps
        )
        if self._folder:
            self._folder.append(attempts, *frame)
        self.attempts += attempts
        self._outcomes.update(attempt.outcome for attempt in attempts)
        self._tally.record({each.label: each.state(frame.positions) for each in self.provider.proposals})
        self.iteration += 1
        progress.on_iteration(self._transition_count())

    def _transition_count(self) -> int:
        return sum(self._tally.transitions.values())

    def _prepare(self) -> None:
        if limit := self.settings.minimize:
            logger.info("Minimising the energy.")
            self._dynamics.minimize(0 if limit is True else limit)
        if steps := self.settings.equilibration_steps:
            with progress_bar("Equilibrating", steps, self.settings.progress) as advance:
                done = 0

                def on_steps(count: int) -> None:
                    nonlocal done
                    done += count
                    advance(done, f"{done}/{steps} steps")

                self._dynamics.step(steps, "during equilibration", on_steps)
        self._prepared = True

    def _open(self, folder: OutputFolder, stack: ExitStack) -> None:
        if folder.checkpoint is None:
            self._save(folder)
        elif folder.checkpoint.iteration != self.iteration:
            # An interrupted call got past its last checkpoint, and the files are about to be cut back.
            self._restore(folder.checkpoint, folder.attempts())
        folder.write_settings(self._provenance | self.settings.to_dict() | {"output": "."})
        periodic = self._dynamics.system.usesPeriodicBoundaryConditions()
        topology = with_box(self.model.topology, self._dynamics.frame().box if periodic else None)
        stack.enter_context(folder.writing(topology, plain(self.settings.timestep), self.settings.md_steps))

    def _save(self, folder: OutputFolder) -> None:
        frame = self._dynamics.frame()
        folder.save(
            Checkpoint(
                positions=frame.positions,
                velocities=self._dynamics.velocities(),
                box=frame.box,
                iteration=self.iteration,
                attempt_count=self.provider.attempt_count,
                tally=self._tally.to_dict(),
                settings=self.settings.identity(),
                system=self._fingerprint,
                sizes=folder.sizes(),
            )
        )

    def _restore(self, checkpoint: Checkpoint, attempts: list[Attempt]) -> None:
        steps = self.settings.equilibration_steps + checkpoint.iteration * self.settings.md_steps
        self._dynamics.restore(Frame(checkpoint.positions, checkpoint.box), checkpoint.velocities, steps)
        self.iteration = checkpoint.iteration
        self.attempts = attempts
        self._outcomes = Counter(attempt.outcome for attempt in attempts)
        self.provider.attempt_count = checkpoint.attempt_count
        self._tally.restore(checkpoint.tally)

    def _refuse(self, changes: list[str]) -> None:
        if changes and self._folder:
            raise NCMCError(
                f"{self._folder.path} holds a different run. These differ: {'; '.join(changes)}. "
                "Choose another output folder, or restore the earlier settings to resume."
            )
