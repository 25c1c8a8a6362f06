"""Local MD of the site, with no displacement."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import Field

from ncmcmove.chemistry.rotors import find_ligand
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.settings import Selection
from ncmcmove.core.units import Count
from ncmcmove.moves.base import Frame, Move, Proposal
from ncmcmove.moves.freeze import Focus
from ncmcmove.moves.protocol import Protocol
from ncmcmove.moves.registry import register_move


@register_move("relax")
class RelaxMove(Move):
    """Runs MD of the site on the cheap energy between other attempts. The correction keeps it exact."""

    steps: Count = Field(default=1000, ge=1, le=10**7, description="Time steps, rounded up to even.")
    site: Selection | None = Field(
        default=None,
        description="What the freeze is measured from; by default the other moves' residues, or the ligand.",
    )

    def proposals(self, structure: Structure) -> list[Proposal]:
        return self.proposals_among(structure, ())

    def proposals_among(self, structure: Structure, others: Sequence[Proposal]) -> list[Proposal]:
        focuses = [each.focus or Focus(each.moved) for each in others]
        atoms = np.concatenate([np.empty(0, int), *(focus.atoms for focus in focuses)])
        atoms = np.flatnonzero(np.isin(structure.residue_index, structure.residue_index[atoms]))
        points = np.vstack([np.empty((0, 3)), *(focus.points for focus in focuses)])
        if self.site is not None:
            atoms, points = structure.select(self.site), points[:0]
        elif not others:
            if (ligand := find_ligand(structure)) is None:
                raise NCMCError(
                    "There is no other move and no ligand, so name the atoms to relax with `site`."
                )
            atoms = structure.select(ligand)
        movable = atoms[structure.masses[atoms] > 0]
        if not len(movable) and self.site is None and others:
            movable = others[0].anchor[structure.masses[others[0].anchor] > 0]
        if not len(movable):
            raise NCMCError("No atom of the site has a mass, so there is nothing to relax.")
        return [Relaxation(structure, movable, points)]

    def protocol_from(self, protocol: Protocol) -> Protocol:
        unfaded = dict.fromkeys(("sterics", "electrostatics", "torsions"), (1, 1))
        return super().protocol_from(protocol).replace(lambda_steps=self.steps, nprop=1, **unfaded)


class Relaxation(Proposal):
    label, relaxes = "relax", True

    def __init__(self, structure: Structure, site: Ints, points: Floats) -> None:
        self.focus, self.moved = Focus(site, points), site[:0]
        self.atoms = site[:1]
        # One molecule only, since others may sit in another image.
        self.anchor = site[structure.molecules[site] == np.bincount(structure.molecules[site]).argmax()]

    def choose(self, frame: Frame, rng: np.random.Generator) -> Any:
        return ()

    def displace(self, frame: Frame, choice: Any) -> tuple[Floats, float]:
        return frame.positions, 0.0

    def reverse(self, frame: Frame, choice: Any) -> Any:
        return choice
