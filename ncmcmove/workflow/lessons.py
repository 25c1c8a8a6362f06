"""Step 6: which of a target's proposals get the next attempts, by what all chains have shown so far."""

import numpy as np

from ncmcmove.analysis.findings import Findings
from ncmcmove.analysis.verdict import LEAST_TRANSITIONS
from ncmcmove.moves import SidechainMove
from ncmcmove.moves.learned import LEAST_SHARE
from ncmcmove.ncmc.learning import LARGEST_FACTOR, Lessons
from ncmcmove.workflow.targets import Target


def lessons_for(target: Target, found: Findings) -> Lessons:
    """A ligand's turns share its attempts by how often each changes the state. A chi aims at its full wells.

    Every proposal keeps some, so that a state which has not shown yet still can.
    """
    if found.populations.transitions < LEAST_TRANSITIONS:
        return {}
    chances = found.chances_of_changing()
    factors = np.array(list(chances.values()))
    factors = np.maximum(factors / factors.max(), LARGEST_FACTOR**-2) if factors.any() else factors + 1
    lessons: Lessons = {
        label: {"factor": round(float(factor / factors.mean()), 4)}
        for label, factor in zip(chances, factors, strict=True)
    }
    if type(target.move) is SidechainMove and len(target.wells) > 2:
        shares = found.populations.mean[found.states.assign(np.array(target.wells)[:, None])]
        weights = np.sqrt(np.maximum(shares, LEAST_SHARE)).round(4).tolist()
        for lesson in lessons.values():
            lesson |= {"wells": list(target.wells), "weights": weights}
    return lessons
