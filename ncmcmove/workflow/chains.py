"""Step 5: the chains, which are ordinary replicas that start in different states."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from time import monotonic, time
from typing import Any, NamedTuple

import numpy as np

from ncmcmove.moves import Proposal
from ncmcmove.ncmc.learning import Lessons
from ncmcmove.storage.checkpoint import stored_iteration
from ncmcmove.storage.folder import CHECKPOINT
from ncmcmove.workflow.crew import Crew
from ncmcmove.workflow.journal import Snapshot
from ncmcmove.workflow.side_moves import SideMoves
from ncmcmove.workflow.workshop import Workshop, put

_STREAM, _SIDE_STREAM = 4, 6


class Shares(NamedTuple):
    """How the attempts are dealt out until the next fixed length."""

    effort: Mapping[str, float]  # factors on the weights of each coordinate's moves
    lessons: Lessons  # within a coordinate
    side_moves: SideMoves = SideMoves()

    def lesson_for(self, proposal: Proposal) -> dict[str, Any]:
        lesson = self.lessons.get(proposal.label, {})
        effort = max((self.effort.get(each.label, 1.0) for each in proposal.coordinates), default=1.0)
        return lesson | {"factor": effort * lesson.get("factor", 1.0)}


def folder_of(home: Path, number: int) -> Path:
    return home / f"replica-{number + 1:03}"


def extend(
    crew: Crew,
    settings: Mapping[str, Any],
    starts: Sequence[Snapshot],
    length: int,
    shares: Shares,
    seconds: float,
) -> list[int]:
    """Brings each chain to `length` iterations, as far as the time allows. Returns their lengths."""
    tasks = [(settings, start, k, length, shares) for k, start in enumerate(starts)]
    return crew.map(_extend, tasks, seconds)


def _extend(
    shop: Workshop,
    deadline: float,
    settings: Mapping[str, Any],
    start: Snapshot,
    number: int,
    length: int,
    shares: Shares,
) -> int:
    folder = folder_of(shop.kit.folder, number)
    stored = stored_iteration(folder / CHECKPOINT)
    if stored >= length or time() > deadline:
        return stored
    # On Dask, another worker may have had this chain in between.
    if number not in shop.chains or shop.chains[number].iteration != stored:
        if not shop.chains:
            shop.clear_bench()
        seed, new = shop.kit.seed_of(_STREAM, number), not (folder / CHECKPOINT).exists()
        shop.chains[number] = shop.sampler(**settings, seed=seed, output=folder)
        if new:
            put(shop.chains[number], start, np.random.default_rng(seed))
    sampler = shop.chains[number]
    sampler.provider.lessons = {each.label: shares.lesson_for(each) for each in sampler.provider.proposals}
    sampler.deadline = monotonic() + deadline - time()
    with shares.side_moves.made_by(sampler, shop.kit.seed_of(_SIDE_STREAM, number)):
        sampler.run(length - sampler.iteration)
    return sampler.iteration
