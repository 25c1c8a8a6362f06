"""Pocket dynamics: a relaxation with a moving edge, heavy hydrogens and a long time step."""

import logging
import math
from collections.abc import Sequence

import numpy as np

from ncmcmove.chemistry.coordinates import Dihedral
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Floats
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.units import plain
from ncmcmove.engines.base import Alchemy
from ncmcmove.engines.forcefield import ForceField
from ncmcmove.moves import Proposal, RelaxMove
from ncmcmove.moves.pocket import LONGEST_TIMESTEP, WITH_SUBSTEPS, Pocket
from ncmcmove.moves.pocket_edge import PocketChooser, site_parts
from ncmcmove.moves.protocol import Protocol
from ncmcmove.moves.relax import Relaxation
from ncmcmove.ncmc.attempt import Stretch
from ncmcmove.ncmc.switch import Switch

logger = logging.getLogger(__name__)

_WIDEST_PHASE = 1.45  # radians that the stiffest bond turns in a step; at 2 the integrator is unstable
STUCK_AFTER = 10  # rejections in a row


def pocket_switch(
    pocket: Pocket,
    structure: Structure,
    terms: ForceField,
    proposals: Sequence[Proposal],
    label: str = "pocket",
) -> Switch:
    parts, masses = site_parts(pocket, structure, proposals), pocket.masses(structure)
    time = plain(pocket.time)
    longest = min(pocket.longest_timestep(), _stable_timestep(structure, terms, masses))
    longest *= WITH_SUBSTEPS if pocket.substeps > 1 else 1
    longest = longest if pocket.timestep is None else plain(pocket.timestep)
    steps = 2 * math.ceil(time / longest / 2 - 1e-9)
    if steps > 10**7:
        raise NCMCError(f"The pocket's time needs {steps} steps. Shorten it, or lengthen its timestep.")
    proposal = Relaxation(structure, parts[0].anchor, np.empty((0, 3)))
    proposal.label = label
    # A dihedral's atoms always move, so that an umbrella can act on them.
    turned = [one.atoms for each in proposals for one in each.coordinates if isinstance(one, Dihedral)]
    always = np.concatenate([np.empty(0, int), *turned])
    chooser = PocketChooser(pocket, structure, parts, always[masses[always] > 0])
    given = Protocol(
        timestep=f"{time / steps!r} ps",
        substeps=pocket.substeps,
        friction=f"{pocket.plain_friction()} /ps",
        cutoff=f"{pocket.plain_cutoff(chooser.typical_count)} nm",
    )
    protocol = RelaxMove(steps=steps).protocol_from(given)
    return Switch(proposal, Alchemy(proposal.atoms, (), protocol, chooser, masses), structure.clusters)


def _stable_timestep(structure: Structure, terms: ForceField, masses: Floats) -> float:
    """Stiff bonds that are not constrained shorten the step. No constraint is ever added."""
    key = np.array([structure.n_atoms, 1])
    bonds = terms.bonds.where(
        ~np.isin(np.sort(terms.bonds.atoms) @ key, np.sort(structure.constraints) @ key)
        & (masses[terms.bonds.atoms] > 0).all(axis=1)
    )
    squares = bonds.values[:, 1] * (1 / masses[bonds.atoms]).sum(axis=1)
    longest = _WIDEST_PHASE / math.sqrt(squares.max(initial=1.0))
    # Urey-Bradley springs also end on hydrogens, but are soft.
    flexible = structure.is_hydrogen[bonds.atoms].any(axis=1) & (bonds.values[:, 0] < 0.14)
    return min(longest, LONGEST_TIMESTEP / 2) if flexible.any() else longest


class StretchTally:
    """What a chain's stretches add up to. Rejections come in runs, so it also warns of a long one."""

    def __init__(self, stretches: Sequence[Stretch] = ()) -> None:
        self.restore(stretches)

    def restore(self, stretches: Sequence[Stretch]) -> None:
        self.stretches = list[Stretch]()
        self.kept = self.run = self.longest_run = 0
        self.time = 0.0  # kept, in ps
        for stretch in stretches:
            self._count(stretch)

    def describe(self) -> str:
        return (
            f"{self.time:.6g} ps of pocket dynamics: {self.kept} of {len(self.stretches)} stretches kept, "
            f"at most {self.longest_run} lost in a row"
        )

    def record(self, stretch: Stretch) -> None:
        self._count(stretch)
        if self.run == STUCK_AFTER == self.longest_run:
            remedy = (
                "a shorter timestep" if stretch.outcome == "failed" else "a smaller radius or a longer cutoff"
            )
            logger.warning(
                "The pocket is stuck: %d stretches in a row were not kept. The result stays exact, but comes "
                "slowly. Give the pocket %s, and minimise a structure that has clashes.",
                self.run,
                remedy,
            )

    def _count(self, stretch: Stretch) -> None:
        kept = stretch.outcome == "accepted"
        self.stretches.append(stretch)
        self.kept, self.time = self.kept + kept, self.time + kept * stretch.time
        self.run = 0 if kept else self.run + 1
        self.longest_run = max(self.longest_run, self.run)
