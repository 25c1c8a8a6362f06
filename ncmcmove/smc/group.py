"""The atoms that SMC decouples, and their conformers."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Bools, Floats, Ints
from ncmcmove.core.errors import NCMCError
from ncmcmove.engines.base import Alchemy
from ncmcmove.engines.forcefield import COULOMB_CONSTANT, ForceField
from ncmcmove.moves import Frame, Proposal, RotationMove, TranslationMove
from ncmcmove.moves.freeze import MobileChooser, Tether
from ncmcmove.moves.translation import Translation
from ncmcmove.ncmc.binding import bind
from ncmcmove.smc.settings import SMCSettings

logger = logging.getLogger(__name__)

_POLAR = 0.35  # e


@dataclass(frozen=True, eq=False, kw_only=True)
class _ProperTorsionsOnly(Alchemy):
    """A periodic improper may list the rotated bond's atoms in the middle, too. The paper leaves it on."""

    structure: Structure

    def turns(self, dihedrals: Ints) -> Bools:
        turned, bonded = super().turns(dihedrals), self.structure.neighbours
        turned[turned] = [a in bonded(b) and d in bonded(c) for a, b, c, d in dihedrals[turned].tolist()]
        return turned


class Group:
    """All the moves' atoms at once. Arrays called `x` hold the positions of `atoms`, which the moves read."""

    def __init__(self, structure: Structure, settings: SMCSettings) -> None:
        if any(move.protocol or move.freeze for move in settings.moves):
            raise NCMCError(
                "SMC treats its moves as one group, so a move cannot have its own protocol or freeze."
            )
        protocol = settings.potential()
        self.bound = bind(
            [each for move in settings.moves for each in move.members()], structure, protocol, settings.freeze
        )
        self.proposals = [each.proposal for each in self.bound]
        # A ligand that is decoupled as a whole would drift away.
        shifted = [each.proposal.moved[0] for each in self.bound if isinstance(each.move, TranslationMove)]
        self._walls = self.proposals + [
            TranslationMove(ligand=each.move.ligand).proposals(structure)[0]
            for each in self.bound
            if isinstance(each.move, RotationMove) and each.proposal.moved[0] not in shifted
        ]
        self.atoms, self.moved = (
            _union(each.atoms for each in self._walls),
            _union(each.moved for each in self.proposals),
        )
        self._slots = {each: np.searchsorted(self.atoms, each.atoms) for each in self._walls}
        # A conformer may lie anywhere, so even a ring that its flip spares must fade.
        faded = _union([self.moved, *(each.alchemical for each in self.bound)])
        chooser = MobileChooser(
            settings.freeze, structure, faded, _union(each.anchor for each in self.proposals)
        )
        bonds = tuple(bond for each in self.proposals for bond in each.bonds)
        self.alchemy = Alchemy(faded, bonds, protocol, chooser)
        if settings.faded_terms == "paper":
            self.alchemy = _ProperTorsionsOnly(faded, bonds, protocol, chooser, structure=structure)
        self.coordinates = list(
            {one.label: one for each in self.proposals for one in each.coordinates}.values()
        )
        assert structure.positions is not None
        self.conformers(
            structure.positions[self.atoms], structure.box, 1, np.random.default_rng(0)
        )  # or refuse now

    def conformers(
        self,
        x: Floats,
        box: Floats | None,
        count: int,
        rng: np.random.Generator,
        only: Proposal | None = None,
    ) -> Floats:
        """`x` itself and others like it, so that picking one by its Boltzmann weight keeps the distribution.

        That needs them all to be exchangeable. So one pass through the moves gives a hub, and passes in
        the reverse order lead from there to the others, as one could have led to `x`.
        """
        order = self.proposals if only is None else [only]
        hub = self._scattered(x, box, order, rng)
        return np.array([x, *(self._scattered(hub, box, order[::-1], rng) for _ in range(count - 1))])

    def confinement(self, x: Floats, box: Floats | None) -> float:
        return sum(each.confinement(Frame(x[self._slots[each]], box)) for each in self._walls)

    def leashes(self, x: Floats, box: Floats | None, share: float) -> tuple[Tether, ...]:
        """That share of the confinement, as dynamics can feel it."""
        walls = [each for each in self._walls if isinstance(each, Translation)]
        found = [each.leash(Frame(x[self._slots[each]], box)) for each in walls]
        return tuple(each._replace(stiffness=share * each.stiffness) for each in found)

    def warn_of_collapse(self, structure: Structure, terms: ForceField) -> None:
        charges = terms.charges[self.alchemy.atoms] / np.sqrt(COULOMB_CONSTANT)
        if self.alchemy.protocol.soft_charges and np.abs(charges).max() > _POLAR:
            logger.warning(
                "%s has a charge of %+.2f. Under the unified protocol, opposite charges can collapse onto it "
                "while its core is soft, and take over the population. The split protocol is the safe one.",
                structure.describe(int(self.alchemy.atoms[np.abs(charges).argmax()])),
                charges[np.abs(charges).argmax()],
            )

    def _scattered(
        self, x: Floats, box: Floats | None, order: list[Proposal], rng: np.random.Generator
    ) -> Floats:
        x = x.copy()
        for proposal in order:
            slots = self._slots[proposal]
            x[slots] = proposal.scatter(Frame(x[slots], box), rng)
        return x


def _union(parts: Iterable[Ints]) -> Ints:
    return np.unique(np.concatenate(list(parts)))
