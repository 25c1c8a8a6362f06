"""A turn's balance against exact odds, far more sharply than a chain's slow noise allows."""

from contextlib import contextmanager, nullcontext
from itertools import islice
from typing import NamedTuple

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.special import softmax

import ncmcmove as nm

from helpers import toys
from helpers.harness import LIMIT, estimate, plain_monte_carlo, without_the_correction
from helpers.moves import MOVES, drop_the_work_of_the_jump
from helpers.toys import KT
from validation.checks import TOY_SWITCH
from validation.rows import Row

ATTEMPTS = 16  # from each start


class Turn(NamedTuple):
    state: str
    degrees: tuple[int, int]  # the state's bounds
    move: nm.Move
    dihedral: tuple[int, ...]
    turned: list[int]
    wells: int
    constant_pressure: bool
    catches: float
    solvent: str = "ewald"
    freeze: nm.Freeze | None = TOY_SWITCH["freeze"]
    fault: str = "no correction"  # of its control

    def holds(self, angle):
        return self.degrees[0] < angle < self.degrees[1]


FLIP = Turn(
    "the rotor's cis after flips", (-90, 90), nm.FlipMove(bond=(8, 9)), toys.ROTOR, [10, 11], 2, False, 0.01
)
IMPLICIT_FLIP = FLIP._replace(state=f"{FLIP.state} in implicit solvent", solvent="implicit")
_ANY_ANGLE = nm.SidechainMove(residues=":VAL", biased=False)
CHI = Turn("chi near -60 after turns", (-120, 0), _ANY_ANGLE, toys.CHI, [4, 5, 6], 3, True, 0.04)
SPARED_CHI = CHI._replace(
    state="chi near -60 after jumps that spare its hydrogen",
    move=MOVES["sidechain, hydrogens spared"][0],
    constant_pressure=False,
    solvent="vacuum",
    freeze=None,
    fault="no work for the jump",
)


@contextmanager
def _without_the_jump():
    with pytest.MonkeyPatch.context() as patch:
        drop_the_work_of_the_jump(patch)
        yield


_FAULTS = {"no correction": without_the_correction, "no work for the jump": _without_the_jump}


def _exact_chance(turn, context, x):
    """Of the state, given that the positions are these, or the same with a rigid turn to another well."""
    pivot, axis = x[turn.dihedral[2]], x[turn.dihedral[2]] - x[turn.dihedral[1]]
    twins = np.repeat(x[None], turn.wells, axis=0)
    for k, twin in enumerate(twins):
        rotation = Rotation.from_rotvec(2 * np.pi * k / turn.wells * axis / np.linalg.norm(axis))
        twin[turn.turned] = rotation.apply(x[turn.turned] - pivot) + pivot
    chances = softmax([-toys.energy_of(context, twin) / KT for twin in twins])
    return chances @ [turn.holds(np.degrees(toys.torsion_angle(twin, turn.dihedral))) for twin in twins]


def against_exact_odds(turn, engine, starts, control=False, seed=7):
    """Attempts begin from samples of plain Monte Carlo. Both sides share those, so slow noise cancels."""
    model, exact, found = toys.pocket(turn.solvent), [], []
    context = toys.reference_context(model, engine=engine)
    options = {"temperature": "300 K", "engine": engine, "threads": 1, "seed": seed, **TOY_SWITCH}
    provider = nm.MoveProvider(model.topology, model.system, turn.move, **options | {"freeze": turn.freeze})
    with _FAULTS[turn.fault]() if control else nullcontext():
        for chain in islice(plain_monte_carlo(turn.solvent, turn.constant_pressure, seed), starts):
            context.setPeriodicBoxVectors(*chain.getState().getPeriodicBoxVectors())
            exact.append(_exact_chance(turn, context, x := toys.positions_of(chain)))
            context.setPositions(x)
            attempts = provider.attempt_many(context, ATTEMPTS)
            angles = [(each.end if each.outcome == "accepted" else each.start)[0] for each in attempts]
            found.append(np.mean([turn.holds(angle) for angle in angles]))
    known, gap = estimate(exact).mean, estimate(np.subtract(found, exact))
    options = {"control": True} if control else {"largest_error": turn.catches / LIMIT}
    name = f"{engine}: {turn.state}" + f", with {turn.fault}" * control
    return [Row(name, known, known + gap.mean, gap.error, **options)]
