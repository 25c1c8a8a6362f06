"""Where the atoms around each coordinate are, so that the analysis can tell whether they have moved on."""

import numpy as np

from ncmcmove.chemistry.coordinates import POCKET_RADIUS, Coordinate
from ncmcmove.chemistry.nearby_chis import chis_reaching
from ncmcmove.chemistry.regions import Sphere
from ncmcmove.chemistry.rotamers import wells_of
from ncmcmove.chemistry.selections import within
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Bools, Floats, Ints
from ncmcmove.core.space import dihedrals, distances

ROTAMER_REACH = 1.0  # nm; a side chain sways a site through its neighbours too
_MOST_ATOMS = 12
_APART = 0.3  # nm; nearer atoms move as one
_SOLVENT_SHELL = 4  # atoms
_ACROSS_THE_RING = {"CD1": "CD2", "CD2": "CD1", "CE1": "CE2", "CE2": "CE1"}


class Neighbours:
    """Distances in nm from a coordinate's site, which need no superposing.

    Solvent molecules swap places, so their one column is the mean distance of the nearest few. Twins do
    too, as in a carboxylate, and the nearer stands for both: their swap is rare, but changes nothing.
    """

    def __init__(self, structure: Structure, coordinate: Coordinate) -> None:
        x, box = structure.positions, structure.box
        assert x is not None
        self._site, own = _site_of(coordinate)
        others = _heavy_atoms_besides(structure, own)
        from_site, near = _around(structure, coordinate, POCKET_RADIUS)
        solute = np.flatnonzero(others & near & ~structure.is_solvent)
        solute, chosen = solute[from_site[solute].argsort(kind="stable")], list[int]()
        while len(solute) and len(chosen) < _MOST_ATOMS:
            chosen.append(int(solute[0]))
            solute = solute[distances(x[solute], x[solute[0]], box) > _APART]
        self._solute = np.array([*chosen, *(_twin_of(structure, atom) for atom in chosen)], int)
        self._solvent = np.flatnonzero(others & structure.is_solvent)
        names = [*(f"atom {atom}" for atom in chosen), *["solvent"] * bool(len(self._solvent))]
        self.columns = [f"{coordinate.label} to {name}" for name in names]

    def of(self, positions: Floats, box: Floats | None) -> list[float]:
        if not self.columns:
            return []
        centre = self._site.centre(positions[self._site.atoms], box)
        found = distances(positions[self._solute], centre, box).reshape(2, -1).min(axis=0)
        if len(self._solvent):
            shell = np.sort(distances(positions[self._solvent], centre, box))[:_SOLVENT_SHELL]
            found = np.append(found, shell.mean())
        return [round(value, 4) for value in found.tolist()]


class Rotamers:
    """The well of each side-chain torsion around a coordinate, the nearest first.

    Distances to a few neighbours can look renewed while the layer behind them has hardly begun to change.
    """

    def __init__(self, structure: Structure, coordinate: Coordinate) -> None:
        from_site, near = _around(structure, coordinate, ROTAMER_REACH)
        chis = chis_reaching(structure, near & _heavy_atoms_besides(structure, _site_of(coordinate)[1]))
        own = set(coordinate.atoms[1:3].tolist()) if coordinate.describe()["kind"] == "dihedral" else None
        chis = [chi for chi in chis if set(chi.rotor.bond) != own]
        chis.sort(key=lambda chi: from_site[chi.rotor.side].min())
        self._atoms = np.array([chi.rotor.dihedral for chi in chis], int).reshape(-1, 4)
        most = max((len(chi.wells) for chi in chis), default=1)
        self._centres = np.array([np.resize(chi.wells, most) for chi in chis]).reshape(-1, most)
        self.columns = [f"{coordinate.label} to {chi.label}" for chi in chis]

    def of(self, positions: Floats) -> list[float]:
        """Each well's centre in degrees, or NaN between wells."""
        wells = wells_of(dihedrals(positions[self._atoms]), self._centres)
        centres = np.degrees(self._centres[np.arange(len(wells)), wells]).round()
        return list(np.where(wells < 0, np.nan, centres).tolist())


def _heavy_atoms_besides(structure: Structure, own: Ints) -> Bools:
    others = (structure.masses > 0) & ~structure.is_hydrogen
    others[own] = False
    return others


def _around(structure: Structure, coordinate: Coordinate, reach: float) -> tuple[Floats, Bools]:
    """Each atom's distance from the site, and whether it is within `reach` of the coordinate's own."""
    x, box, (site, own) = structure.positions, structure.box, _site_of(coordinate)
    assert x is not None
    from_site = distances(x, site.centre(x[site.atoms], box), box)
    return from_site, within(x, box, own, reach) if len(own) else from_site < reach


def _twin_of(structure: Structure, atom: int) -> int:
    """The like atom that half a turn of its flat group puts in its place, or else itself."""
    residue, name = structure.residue_index[atom], structure.atom_names[atom]
    if structure.residue_names[residue][-3:] in ("PHE", "TYR") and name in _ACROSS_THE_RING:
        twins = np.flatnonzero(
            (structure.residue_index == residue) & (structure.atom_names == _ACROSS_THE_RING[name])
        )
        return int(twins[0]) if len(twins) else atom

    def kind(end: int) -> tuple[int, list[bool]]:
        return structure.atomic_numbers[end], sorted(structure.is_hydrogen[structure.neighbours(end)])

    stems = [each for each in structure.neighbours(atom) if not structure.is_hydrogen[each]]
    if len(stems) != 1 or len(branches := structure.neighbours(stems[0])) != 3:
        return atom
    return next((each for each in branches if each != atom and kind(each) == kind(atom)), atom)


def _site_of(coordinate: Coordinate) -> tuple[Sphere, Ints]:
    """A point that the coordinate's moves leave about where it is, and the atoms that are no neighbours."""
    described = coordinate.describe()
    if described["kind"] == "occupancy":
        return Sphere(np.array(described["atoms"], int), np.array(described["shift"]), 0.0), np.empty(0, int)
    if described["kind"] == "dihedral":
        return Sphere(coordinate.atoms[1:3], np.zeros(3), 0.0), np.union1d(coordinate.moved, coordinate.atoms)
    return Sphere(coordinate.moved, np.zeros(3), 0.0), coordinate.moved
