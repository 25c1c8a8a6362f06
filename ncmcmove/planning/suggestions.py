"""Further moves that fit a site, beside the single turns that a scan found slow."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ncmcmove.chemistry.model import Model
from ncmcmove.chemistry.rotamers import find_chis
from ncmcmove.chemistry.rotors import find_ligand, find_rotors
from ncmcmove.chemistry.selections import within
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.core.space import distances
from ncmcmove.core.units import plain_array
from ncmcmove.moves import (
    CombinedMove,
    FlipMove,
    Frame,
    Move,
    RelaxMove,
    RotamerMove,
    RotationMove,
    SidechainMove,
    TranslationMove,
    WaterHopMove,
)

CLASH, CONTACT = 0.25, 0.36  # nm between heavy atoms
BURIED = 25  # heavy atoms of the solute within `_SURROUNDINGS`, beside at most two waters in contact
_SURROUNDINGS, _ROOM = 0.6, 0.25
_SMALL = 12  # heavy atoms


class Suggestion(NamedTuple):
    reason: str
    move: Move


def suggest_moves(model: Model, moves: Sequence[Move], ligand: Any = None) -> list[Suggestion]:
    """From the starting structure's shape alone, so try each before you rely on it."""
    box = None if model.box is None else plain_array(model.box)
    structure = Structure(model.topology, model.system, plain_array(model.positions), box)
    ligand, site = find_ligand(structure) if ligand is None else ligand, _Site(structure)
    found = [*site.rotamers(moves), *site.combinations(moves)]
    if ligand is not None:
        found += [each for copy, _ in structure.by_molecule(ligand) for each in site.rigid_moves(copy)]
        found += site.water_hops(structure.select(ligand))
    if moves and structure.is_solvent.any():
        found.append(
            Suggestion("Local MD lets the pocket relax, so md_steps can be lower.", RelaxMove(weight=0.2))
        )
    return found


class _Site:
    def __init__(self, structure: Structure) -> None:
        assert structure.positions is not None
        self._structure, self._x, self._box = structure, structure.positions, structure.box
        self._heavy = ~structure.is_hydrogen & ~structure.is_virtual
        self._solute = np.flatnonzero(self._heavy & ~structure.is_solvent)

    def rotamers(self, moves: Sequence[Move]) -> Iterator[Suggestion]:
        for move in moves:
            if isinstance(move, SidechainMove) and len(move.chis or ()) > 1:
                reason = f"Several chis of {move.residues} are slow, and may only change together."
                yield Suggestion(reason, RotamerMove(residues=move.residues, weight=move.weight))

    def combinations(self, moves: Sequence[Move]) -> Iterator[Suggestion]:
        structure = self._structure
        for move in (move for move in moves if isinstance(move, FlipMove) and move.bond):
            (turn,), x = move.proposals(structure), self._x.copy()
            x[turn.atoms] = turn.displace(Frame(x[turn.atoms], self._box), np.pi)[0]
            hit = self._heavy & within(x, self._box, turn.moved[self._heavy[turn.moved]], CLASH)
            hit &= structure.molecules != structure.molecules[turn.moved[0]]
            blocking = {
                chi.residue for chi in find_chis(structure, np.flatnonzero(hit)) if hit[chi.rotor.side].any()
            }
            for residue in map(structure.describe_residue, sorted(blocking)):
                both = CombinedMove([FlipMove(bond=move.bond), RotamerMove(residues=residue)])
                yield Suggestion(f"The flipped ring would run into {residue}.", both)

    def rigid_moves(self, ligand: Any) -> Iterator[Suggestion]:
        atoms = self._structure.select(ligand)
        heavy, others = self._x[atoms[self._heavy[atoms]]], np.setdiff1d(self._solute, atoms)
        whole = len(np.unique(self._structure.residue_index[atoms])) == 1
        whole &= self._structure.can_turn_whole(atoms)
        if not whole or not 3 <= len(heavy) <= _SMALL or find_rotors(self._structure, atoms):
            return
        extents = np.linalg.eigvalsh(np.cov(heavy.T))
        turns = ["symmetry", "half"] if extents[0] < 0.1 * extents[1] else ["half"]
        reason = "The ligand is small and rigid, and these turns keep most of its outline."
        yield Suggestion(reason, RotationMove(ligand=ligand, turns=turns))
        strides = _ROOM * np.vstack([np.eye(3), -np.eye(3)])
        if len(others) and any(self._gap(heavy + stride, others) > CLASH + 0.05 for stride in strides):
            yield Suggestion("The pocket leaves it room to shift.", TranslationMove(ligand=ligand))

    def water_hops(self, ligand: Ints) -> Iterator[Suggestion]:
        oxygens = np.flatnonzero(self._heavy & self._structure.is_water)
        near = within(self._x, self._box, ligand[self._heavy[ligand]], CONTACT + 0.1)
        for oxygen in oxygens[near[oxygens]].tolist() if self._box is not None else ():
            lining, waters = (
                distances(self._x[each], self._x[oxygen], self._box) for each in (self._solute, oxygens)
            )
            if np.count_nonzero(lining < _SURROUNDINGS) >= BURIED and np.count_nonzero(waters < CONTACT) <= 2:
                name = self._structure.describe(oxygen)
                yield Suggestion(f"The water {name} is buried beside the ligand.", WaterHopMove(site=name))

    def _gap(self, points: Floats, atoms: Ints) -> float:
        return float(min(distances(self._x[atoms], point, self._box).min() for point in points))
