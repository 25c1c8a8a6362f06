"""The few lines that end a run: what was accepted, and which states were visited."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from statistics import median

from ncmcmove.core.units import plain
from ncmcmove.drivers.sampler import Sampler
from ncmcmove.ncmc.attempt import Attempt


def summarise(sampler: Sampler) -> Iterator[str]:
    by_move: dict[str, list[Attempt]] = defaultdict(list)
    for attempt in sampler.attempts:
        by_move[attempt.move].append(attempt)
    accepted = sum(attempt.outcome == "accepted" for attempt in sampler.attempts)
    yield f"Accepted {accepted} of {len(sampler.attempts)} moves in {sampler.iteration} iterations."
    if sampler.settings.pocket:
        whole_box = sampler.iteration * sampler.settings.md_steps * plain(sampler.settings.timestep)
        yield f"{sampler.stretch_tally.describe()}; {whole_box:.6g} ps of whole-box MD."
    for label, frames in sampler.states.items():
        yield f"  {label}"
        if attempts := by_move[label]:
            yield f"    {_outcomes(attempts)}"
        if any(frames):  # a move that cannot name its states calls them all ""
            visited = ", ".join(f"{state} ({count})" for state, count in frames.most_common())
            yield f"    states (frames): {visited}; transitions: {sampler.transitions[label]}"
    if sampler.settings.output:
        yield f"The trajectory and the attempts are in {sampler.settings.output}"


def _outcomes(attempts: list[Attempt]) -> str:
    counts = Counter(attempt.outcome for attempt in attempts)
    parts = [f"accepted {counts['accepted']} of {len(attempts)} ({counts['accepted'] / len(attempts):.1%})"]
    parts += [f"{counts[outcome]} {outcome}" for outcome in ("skipped", "failed") if counts[outcome]]
    # The median, because the first attempt may include compiling the engine.
    parts.append(f"{median(attempt.seconds for attempt in attempts):.2g} s an attempt")
    return ", ".join(parts)
