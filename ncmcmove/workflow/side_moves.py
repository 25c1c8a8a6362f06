"""Step 5: jumps of slow side chains around the targets, between a chain's iterations and off its record."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from ncmcmove.analysis.records import Run
from ncmcmove.chemistry.structure import Structure
from ncmcmove.drivers.sampler import Sampler
from ncmcmove.moves import Frame, Proposal, RotamerMove
from ncmcmove.moves.combined import Steps
from ncmcmove.moves.rotamer import RotamerJump
from ncmcmove.moves.sidechain import WellJump
from ncmcmove.planning.scanning import RARE
from ncmcmove.workflow.lining import Laggard
from ncmcmove.workflow.pace import Pace
from ncmcmove.workflow.plan import SCREENING

_TIME_FOR_ONE, _TIME_FOR_ALL = 0.15, 0.3  # against the dynamics
_MOST_ATTEMPTS = 30  # in an iteration


class AmongRotamers(RotamerMove):
    """For one residue."""

    rotamers: tuple[tuple[int, ...], ...]

    def proposals(self, structure: Structure) -> list[Proposal]:
        chis = self.chosen_chis(structure)
        label = f"{self.type} {structure.residue_title(chis[0].residue)}"
        return [JumpAmongRotamers(label, [WellJump(self, structure, chi) for chi in chis], self.rotamers)]


class JumpAmongRotamers(RotamerJump):
    """From any other rotamer there is no jump, since none leads back there."""

    def __init__(self, label: str, parts: Sequence[WellJump], rotamers: Sequence[tuple[int, ...]]) -> None:
        super().__init__(label, parts)
        self._rotamers = rotamers

    def choose(self, frame: Frame, rng: np.random.Generator) -> Steps | None:
        here = tuple(part.well(self._seen(frame, k)) for k, part in enumerate(self.parts))
        if here not in self._rotamers:
            return None
        number, count = self._rotamers.index(here), len(self._rotamers)
        starts, ends = self._rotamers[number], self._rotamers[(number + int(rng.integers(1, count))) % count]
        jumps = (
            part.jump(start, end, rng) for part, start, end in zip(self.parts, starts, ends, strict=True)
        )
        return Steps(tuple(jumps), rng.random() < 0.5)


class SideMoves(NamedTuple):
    """Until the chains' next fixed length."""

    laggards: Sequence[Laggard] = ()
    attempts: int = 0  # in an iteration
    pace: Pace | None = None

    @classmethod
    def planned(cls, laggards: Sequence[Laggard], runs: Sequence[Run], pace: Pace | None) -> "SideMoves":
        """A step is taken to cost what the targets' steps have."""
        tried = [one for run in runs for each in run.attempts.values() for one in each]
        steps = [each.seconds / each.force_evaluations for each in tried if each.force_evaluations]
        if not laggards or not steps:
            return cls()
        cost = np.median(steps) * SCREENING.settings(pace)["protocol"].steps
        dynamics = sum(run.md_seconds for run in runs) / sum(run.iterations for run in runs)
        count = min(_TIME_FOR_ONE * sum(each.effort for each in laggards), _TIME_FOR_ALL) * dynamics / cost
        return cls(laggards, int(np.clip(round(count), 1, _MOST_ATTEMPTS)), pace)

    @classmethod
    def parse(cls, data: Mapping[str, Any]) -> "SideMoves":
        laggards = [Laggard(**each) for each in data["laggards"]]
        return cls(laggards, data["attempts"], data["pace"] and Pace(*data["pace"]))

    def to_dict(self) -> dict[str, Any]:
        return self._asdict() | {"laggards": [each._asdict() for each in self.laggards]}

    @contextmanager
    def made_by(self, sampler: Sampler, seed: int) -> Iterator[None]:
        if not self.laggards:
            yield
            return
        provider = sampler.provider.with_moves(self._moves(sampler.provider.structure))

        def attempt(iteration: int) -> None:
            provider.reseed(seed, iteration * _MOST_ATTEMPTS)
            provider.attempt_many(sampler.context, self.attempts)

        sampler.before_attempts = attempt
        try:
            yield
        finally:
            sampler.before_attempts = None
            for kind in provider.repertoire.kinds:
                kind.engine.release(kind.switch.alchemy)

    def _moves(self, structure: Structure) -> list[AmongRotamers]:
        return [
            AmongRotamers(
                residues=structure.describe_residue(each.residue),
                chis=each.chis,
                rotamers=each.rotamers,
                weight=each.effort / (RARE + each.crossings),
                **SCREENING.settings(self.pace),
            )
            for each in self.laggards
        ]
