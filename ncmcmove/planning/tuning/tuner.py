"""The tuner's steps: take snapshots, search for each move, and check the winners."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ncmcmove.chemistry.model import Model
from ncmcmove.core.context import read_frame
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.units import Quantity, clock_seconds, parse_quantity, plain_array
from ncmcmove.drivers.progress import progress_bar
from ncmcmove.drivers.sampler import Sampler
from ncmcmove.moves import Move, RelaxMove
from ncmcmove.planning.tuning.balance import Refresh, balanced, measure_refresh
from ncmcmove.planning.tuning.search import search
from ncmcmove.planning.tuning.search_space import move_at
from ncmcmove.planning.tuning.trials import Snapshot, Trial, TrialRunner

SNAPSHOTS = 9  # every third is kept from the search, and the check uses all
MD_SHARE, SEARCH_SHARE = 0.2, 0.7  # of the budget, and of what is left for each move
RELAX_SHARE = 0.05  # of the budget
TIE = 0.7  # a prediction from a few snapshots is no better than this
MOST_FAILED = 0.1  # share of attempts, beyond which settings count as collapsing
ATTEMPT_COUNTS = np.unique(np.geomspace(1, 20000, 60).round())


class Performance(NamedTuple):
    """One move's figures, from fresh attempts on all snapshots, a third of which the search did not see."""

    move: Move
    acceptance: float  # the mean probability of an accepted change of state
    acceptance_error: float
    seconds: float  # for an attempt
    attempts: int  # an iteration
    transitions_per_hour: float  # predicted, for this move alone
    failed_share: float = 0.0


@dataclass(frozen=True)
class Tuning:
    """Pass `moves`, `moves_per_iteration` and `md_steps` to a new Sampler."""

    moves: list[Move]
    moves_per_iteration: int
    before: list[Performance]
    after: list[Performance]
    md_steps: int = 1000


def tune(
    model: Model,
    moves: Move | Sequence[Move],
    *,
    budget: Quantity | str = "10 min",
    snapshots: Sequence[Quantity] | None = None,
    **options: Any,
) -> Tuning:
    """Searches for about `budget`. The `options` are the Sampler's, and nothing is written.

    Without `snapshots` (positions in the model's box), a fifth of the budget goes to MD that makes some.
    The Sampler's minimisation and equilibration come first, outside the budget.
    """
    seconds = clock_seconds(parse_quantity(budget, "time"))
    if seconds < 1:
        raise NCMCError(
            f"The budget is time on the clock, such as '10 min', and at least a second, not {budget}."
        )
    options.update(output=None, wall_time=None, warmup=0)
    sampler = Sampler(model, moves, **options)
    settings = sampler.settings
    sampler.provider.shortcut.fixed_forces = not options.get("reporters")  # nobody else sees this Context
    sampler.run(0)
    sampler.provider.attempt(sampler.context)  # compiles the kernels, if need be, before the clock starts
    bench, began = TrialRunner(sampler, settings.seed), time.perf_counter()
    frames, step_seconds = _explore(sampler, seconds * MD_SHARE, snapshots)
    seen = [frame for k, frame in enumerate(frames) if k % 3 != 2]
    relaxing = {k: move for k, move in enumerate(settings.moves) if isinstance(move, RelaxMove)}
    if len(relaxing) == len(settings.moves):
        raise NCMCError("A relax move is tuned for the sake of other moves, and there are none.")
    refreshes = {
        k: measure_refresh(sampler, move, RELAX_SHARE * seconds / len(relaxing))
        for k, move in relaxing.items()
    }
    # What gives the attempts new surroundings: a few relaxations, or else an iteration's MD.
    renewal = sum(each.seconds for each in refreshes.values()) or step_seconds * settings.md_steps
    rate = partial(performance_of, md_seconds=renewal)

    before, after = list[Performance](), list[Performance]()
    with progress_bar("Tuning", round(seconds), settings.progress) as advance:

        def on_trial() -> None:
            advance(round(time.perf_counter() - began), f"move {len(after) + 1} of {len(settings.moves)}")

        for number, move in enumerate(settings.moves):
            if number in refreshes:
                before.append(_relaxing(move, refreshes[number]))
                after.append(before[-1])
                continue
            left = sum(k not in refreshes for k in range(number, len(settings.moves)))
            share = (began + seconds - time.perf_counter()) / left
            start: dict[str, Any] = {
                "protocol": move.protocol or settings.protocol,
                "freeze": move.freeze or settings.freeze,
            }
            vary = partial(move_at, move=move, structure=bench.structure, **start)
            found = search(bench, vary, seen, time.perf_counter() + SEARCH_SHARE * share, on_trial)
            entrants, check = [move.replace(**start), found], 0.9 * (1 - SEARCH_SHARE) * share
            results = [
                rate(entrant, bench.trial(entrant, frames, check / len(entrants), True))
                for entrant in entrants
            ]
            before.append(results[0])
            after.append(_winner(results))
            on_trial()
    rounds, md_steps = 1, settings.md_steps
    if refreshes:
        rounds, md_steps = balanced(
            sum(each.attempts * each.seconds for each in after), step_seconds, md_steps
        )
        before, after = ([r._replace(attempts=rounds * r.attempts) for r in each] for each in (before, after))
    tuned = [result.move.replace(weight=result.attempts) for result in after]
    return Tuning(tuned, sum(result.attempts for result in after), before, after, md_steps)


def _relaxing(move: Move, refresh: Refresh) -> Performance:
    """Its acceptance is that of any attempt, since it changes no state."""
    error = (refresh.acceptance * (1 - refresh.acceptance) / refresh.tried) ** 0.5
    seconds = refresh.seconds / refresh.relaxations
    return Performance(move, refresh.acceptance, error, seconds, refresh.relaxations, 0.0)


def _winner(results: Sequence[Performance]) -> Performance:
    """Where MD takes nearly all the time, many settings tie. The quickest of those is the safest."""

    def assured(result: Performance) -> float:
        """Marks down a figure that rests on one lucky attempt."""
        return max(1 - result.acceptance_error / (result.acceptance or 1), 0.05)

    results = [each for each in results if each.failed_share <= MOST_FAILED] or results
    most = max(each.transitions_per_hour * assured(each) for each in results)
    tied = [each for each in results if each.transitions_per_hour * assured(each) >= TIE * most]
    return max(tied, key=lambda each: each.acceptance * assured(each) / each.seconds)


def _explore(
    sampler: Sampler, seconds: float, given: Sequence[Quantity] | None
) -> tuple[list[Snapshot], float]:
    """Snapshots, and the seconds for one MD step."""
    periodic = sampler.model.box is not None
    box = read_frame(sampler.context, periodic)[1]
    frames: list[Snapshot] = [] if given is None else [(plain_array(positions), box) for positions in given]
    if given is not None and (len(frames) < 3 or any(x.shape != sampler.positions.shape for x, _ in frames)):
        raise NCMCError("Give at least three snapshots, each with the positions of all atoms.")

    def timed_md(steps: int) -> float:
        began = time.perf_counter()
        sampler.dynamics.step(steps, "while making snapshots", lambda _: None)
        return (time.perf_counter() - began) / steps

    timed_md(2)
    step_seconds = timed_md(10)
    while given is None and len(frames) < SNAPSHOTS:
        step_seconds = timed_md(int(np.clip(seconds / SNAPSHOTS / step_seconds, 1, 5000)))
        frames.append(read_frame(sampler.context, periodic))
    return frames, step_seconds


def performance_of(move: Move, trial: Trial, md_seconds: float) -> Performance:
    """Between two stretches of MD, attempts relax a two-state chain towards its balance on that snapshot."""
    leaving = np.array([chances.mean() for chances in trial.leaving])[:, None] * trial.second_stage
    both_ways = np.clip(leaving + trial.way_back, 1e-12, 1)
    changed = (leaving / both_ways * (1 - (1 - both_ways) ** ATTEMPT_COUNTS)).mean(axis=0)
    cost = trial.cost
    per_hour = 3600 * changed / (md_seconds + ATTEMPT_COUNTS * cost)
    fewest = int(np.argmax(per_hour >= 0.98 * per_hour.max()))
    attempts = int(ATTEMPT_COUNTS[fewest])
    figures = trial.acceptance, trial.acceptance_error, cost, attempts, float(per_hour[fewest])
    return Performance(move, *figures, trial.failed_share)
