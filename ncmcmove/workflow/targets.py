"""What could be sampled: the moves given, the chis of a site, or whatever can turn in and around a ligand."""

import logging
from collections.abc import Iterator, Mapping
from typing import Any, Literal, NamedTuple

from openmm import unit

from ncmcmove.chemistry.model import Model
from ncmcmove.chemistry.nearby_chis import lining_chis
from ncmcmove.chemistry.rotamers import Chi
from ncmcmove.chemistry.rotors import find_ligand, find_rotors
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Ints
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.units import Quantity
from ncmcmove.moves import (
    FlipMove,
    Move,
    RotationMove,
    SidechainMove,
    TorsionMove,
    parse_move,
)
from ncmcmove.moves.freeze import Freeze
from ncmcmove.moves.protocol import Protocol
from ncmcmove.ncmc.binding import bind
from ncmcmove.planning.water_sites import find_water_sites
from ncmcmove.workflow.prepared import darts
from ncmcmove.workflow.request import Request

logger = logging.getLogger(__name__)

LINING = 0.4  # nm between the heavy atoms of a ligand and of a side chain that lines its pocket

# What the user named is always sampled. What was found must be slow, and within a switch's reach.
Origin = Literal["named", "ligand", "pocket"]


class Target(NamedTuple):
    """One move, with the labels of the coordinates that it acts on."""

    move: Move
    labels: tuple[str, ...]
    origin: Origin
    wells: tuple[float, ...] = ()  # in degrees, for a turn about one bond, once it has been looked at

    @property
    def title(self) -> str:
        return " + ".join(self.labels) or self.move.type

    def to_dict(self) -> dict[str, Any]:
        return self._asdict() | {"move": self.move.to_dict()}

    @classmethod
    def parse(cls, data: Mapping[str, Any]) -> "Target":
        return cls(parse_move(data["move"]), tuple(data["labels"]), data["origin"], tuple(data["wells"]))


def candidates(structure: Structure, request: Request) -> list[Target]:
    """Quick, so that a mistake in the input is named before any long work."""
    found: list[tuple[Move, Origin]] = []
    if request.moves:
        if request.ligand is not None or request.site is not None:
            logger.warning("The moves given are sampled alone, so the ligand and the site are not used.")
        bind(request.moves, structure, Protocol(), Freeze())  # so that a complaint has the user's numbering
        found += [(part, "named") for move in request.moves for part in _one_by_one(move, structure)]
    else:
        if request.site is not None:
            site = SidechainMove(residues=request.site)
            found += [(part, "named") for part in _one_by_one(site, structure)]
        if (ligand := ligand_of(structure, request)) is not None:
            found += [each for each in _around(structure, ligand) if (each[0], "named") not in found]
    found = [(_sparing_its_ring(move, structure), origin) for move, origin in found]
    bound = bind([move for move, _ in found], structure, Protocol(), Freeze())
    targets = []
    for move, origin in found:
        labels = (one.label for each in bound if each.move is move for one in each.proposal.coordinates)
        targets.append(Target(move, tuple(dict.fromkeys(labels)), origin))
    if not any(each.labels for each in targets):
        raise NCMCError("None of the moves acts on a coordinate, so there are no populations to find.")
    return targets


def _one_by_one(move: Move, structure: Structure) -> list[Move]:
    """A move for each bond, so that each gets a protocol and an effort of its own."""
    if type(move) is SidechainMove:
        return [_on_chi(move, structure, chi) for chi in move.chosen_chis(structure)]
    if isinstance(move, FlipMove | TorsionMove) and move.ligand is not None:
        bonds = [tuple(map(structure.describe, each.bonds[0])) for each in move.proposals(structure)]
        return [move.replace(bond=bond, ligand=None, smiles=None, sdf=None) for bond in bonds]
    return [move.pinned(structure).replace()]


def _sparing_its_ring(move: Move, structure: Structure) -> Move:
    """An exact half-turn puts a flat ring on itself. A flip that asks for more is left as it is."""
    if type(move) is not FlipMove or move.fade_ring is not None or not move.rotors(structure)[0].is_ring_flip:
        return move
    spared = move.replace(fade_ring=False, spread="0 degrees", axis=move.axis or "ring")
    return spared if move.spread == FlipMove(bond=move.bond).spread else move


def _on_chi(move: SidechainMove, structure: Structure, chi: Chi) -> Move:
    return move.replace(residues=structure.describe_residue(chi.residue), ligand=None, chis=[chi.number])


def ligand_of(structure: Structure, request: Request) -> Any:
    """The selection to look in and around, or None if there is nothing to look for."""
    if request.moves or (request.ligand is None and request.site is not None):
        return None
    if (ligand := find_ligand(structure) if request.ligand is None else request.ligand) is None:
        raise NCMCError(
            "No ligand was found: there is no small molecule besides the solvent. "
            "Name one with --ligand, residues with --site, or moves with --move."
        )
    return ligand


def _around(structure: Structure, ligand: Any) -> list[tuple[Move, Origin]]:
    atoms = structure.select(ligand)
    found: list[tuple[Move, Origin]] = [(move, "ligand") for move in _in_ligand(structure, ligand)]
    found[:0] = [(move, "named") for move in darts(structure, atoms)]
    found += [(move, "pocket") for move in _in_pocket(structure, atoms)]
    found += [(move, "pocket") for move in _water_hops(structure, ligand)]
    if not found:
        raise NCMCError(
            f"The ligand {ligand!r} has no rotatable bond and sits in no pocket, so it has no states to "
            'sample. Name a bond with --move, as in \'{type: torsion, bond: [":1@C1", ":1@C2"]}\'.'
        )
    return found


def _in_ligand(structure: Structure, ligand: Any) -> Iterator[Move]:
    for copy, atoms in structure.by_molecule(ligand):
        rotors = find_rotors(structure, atoms)
        for rotor in rotors:
            kind = FlipMove if rotor.is_ring_flip else TorsionMove
            yield kind(bond=tuple(map(structure.describe, rotor.bond)))
        if not rotors and len(atoms) > 1 and structure.can_turn_whole(atoms):
            move = RotationMove(ligand=copy, turns=["uniform", "half", "symmetry"])
            # With no receptor to measure from, every orientation is the same state.
            if move.proposals(structure)[0].coordinates[0].describe()["pocket"]:
                yield move


def _in_pocket(structure: Structure, ligand: Ints) -> list[Move]:
    chis = lining_chis(structure, ligand, LINING)
    return [_on_chi(SidechainMove(residues=0), structure, chi) for chi in chis]


def _water_hops(structure: Structure, ligand: Any) -> list[Move]:
    if structure.box is None:
        return []
    positions, box = (Quantity(each, unit.nanometer) for each in (structure.positions, structure.box))
    sites = find_water_sites(Model(structure.topology, structure.system, positions, box), ligand)
    return [site.move for site in sites]
