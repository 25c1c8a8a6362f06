"""The coordinates that moves act on, which a run records and the analysis turns into states."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ncmcmove.chemistry.molecules import net_charge, stated_smiles
from ncmcmove.chemistry.selections import within
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Bools, Floats, Ints
from ncmcmove.core.space import best_rotation, dihedral, lattice_shift

POCKET_RADIUS = 0.8  # nm from the ligand
_SAME_PLACE = 0.05  # nm
_LARGEST_DRAWN = 150  # atoms; of a larger molecule, only the moved residues are described


class Coordinate(ABC):
    """A few numbers that say which state some atoms are in."""

    label: str
    moved: Ints  # the atoms whose state it is
    parts: tuple[str, ...] = ("",)

    @property
    @abstractmethod
    def atoms(self) -> Ints:
        """The atoms that it reads."""

    @abstractmethod
    def measure(self, x: Floats, box: Floats | None) -> Floats:
        """From the positions of `atoms`."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Plain data, with its `kind` and `label`."""

    def differ(self, first: Floats, second: Floats) -> Bools:
        """Roughly, which rows of values are in different states."""
        return (first != second).any(axis=1)

    @property
    def columns(self) -> list[str]:
        return [f"{self.label} {part}".strip() for part in self.parts]

    def of(self, positions: Floats, box: Floats | None) -> tuple[float, ...]:
        """From the positions of all atoms."""
        return rounded(self.measure(positions[self.atoms], box))


def rounded(values: Floats) -> tuple[float, ...]:
    return tuple(round(value, 5) for value in values.tolist())


class Dihedral(Coordinate):
    """In degrees. `wells`, in radians, are the centres of its states, where they are known."""

    def __init__(self, label: str, atoms: list[int], moved: Ints, wells: tuple[float, ...] = ()) -> None:
        self.label, self._atoms, self.moved, self.wells = label, np.array(atoms), moved, wells

    @property
    def atoms(self) -> Ints:
        return self._atoms

    def measure(self, x: Floats, box: Floats | None) -> Floats:
        return np.degrees([dihedral(x)])

    def differ(self, first: Floats, second: Floats) -> Bools:
        return np.abs((first - second + 180) % 360 - 180)[:, 0] > 60

    def describe(self) -> dict[str, Any]:
        wells = np.degrees(self.wells).round(3).tolist()
        return {"kind": "dihedral", "label": self.label, "atoms": self.atoms.tolist(), "wells": wells}


class ReceptorFrame:
    """Superposes the atoms around a site on their starting positions. Without any, it is the box's frame."""

    def __init__(self, structure: Structure, near: Ints) -> None:
        start = structure.positions
        assert start is not None
        others = ~structure.is_solvent & ~structure.is_hydrogen & ~structure.is_virtual
        others &= ~np.isin(structure.molecules, structure.molecules[near])
        atoms = np.flatnonzero(others & within(start, structure.box, near, POCKET_RADIUS))
        if len(atoms):  # one molecule only, since others may sit in another image
            atoms = atoms[structure.molecules[atoms] == np.bincount(structure.molecules[atoms]).argmax()]
        flat = len(atoms) < 3 or np.linalg.matrix_rank(start[atoms] - start[atoms[0]], tol=0.05) < 2
        self.atoms = atoms[:0] if flat else atoms
        self.start = start[self.atoms]

    def fit(self, x: Floats) -> tuple[Floats, Floats]:
        """`start @ rotation + shift` lies on `x`, the positions of `atoms`."""
        if not len(x):
            return np.eye(3), np.zeros(3)
        rotation = best_rotation(self.start, x)
        return rotation, x.mean(axis=0) - self.start.mean(axis=0) @ rotation


class Pose(Coordinate):
    """A ligand's turn (a rotation vector) and shift (nm) from its start, in the receptor's frame."""

    parts = "turn x", "turn y", "turn z", "shift x", "shift y", "shift z"

    def __init__(self, label: str, structure: Structure, ligand: Ints) -> None:
        self.label, self._structure, self.moved = label, structure, ligand
        real = ligand[structure.masses[ligand] > 0]
        heavy = real[~structure.is_hydrogen[real]]
        self.ligand = heavy if len(heavy) >= 3 else real

    @classmethod
    def of_ligand(cls, structure: Structure, ligand: Ints) -> "Pose":
        return cls(
            f"pose of {structure.describe_residue(int(structure.residue_index[ligand[0]]))}",
            structure,
            ligand,
        )

    # The structure may get its positions only with the first Context.
    @cached_property
    def frame(self) -> ReceptorFrame:
        return ReceptorFrame(self._structure, self.ligand)

    @cached_property
    def start(self) -> Floats:
        """The ligand, in the receptor's image."""
        assert self._structure.positions is not None
        x, pocket = self._structure.positions[self.ligand], self.frame.start
        return (
            x - lattice_shift(x.mean(axis=0) - pocket.mean(axis=0), self._structure.box) if len(pocket) else x
        )

    @cached_property
    def atoms(self) -> Ints:
        return np.concatenate([self.ligand, self.frame.atoms])

    def measure(self, x: Floats, box: Floats | None) -> Floats:
        ligand, (rotation, shift) = x[: len(self.ligand)], self.frame.fit(x[len(self.ligand) :])
        offset = ligand.mean(axis=0) - (self.start.mean(axis=0) @ rotation + shift)
        turn = Rotation.from_matrix(best_rotation(self.start, ligand @ rotation.T).T).as_rotvec()
        return np.concatenate([turn, (offset - lattice_shift(offset, box)) @ rotation.T])

    def differ(self, first: Floats, second: Floats) -> Bools:
        turns = Rotation.from_rotvec(first[:, :3].copy()).inv() * Rotation.from_rotvec(second[:, :3].copy())
        return (turns.magnitude() > np.pi / 4) | (np.linalg.norm((first - second)[:, 3:], axis=1) > 0.15)

    def rough_name(self, positions: Floats) -> str:
        """Which is nearest: the first orientation, or its half-turn about one of the principal axes."""
        turn = Rotation.from_rotvec(self.measure(positions[self.atoms], None)[:3])
        start = self.start - self.start.mean(axis=0)
        axes = np.linalg.svd(start)[2]
        overlap = np.sum((start @ axes.T) * (turn.apply(start) @ axes.T), axis=0)
        names = [
            "as at the start",
            *(f"turned about its {axis} axis" for axis in ("long", "middle", "short")),
        ]
        nearest = int(np.argmax([overlap.sum(), *(2 * overlap - overlap.sum())]))
        # Two half-turns make the third, as exclusive or does with their numbers.
        return names[min(nearest ^ each for each in self._idle_turns)]

    @cached_property
    def _idle_turns(self) -> list[int]:
        """0, and the numbers from 1 of the axes whose half-turn only swaps like atoms."""
        start = self.start - self.start.mean(axis=0)
        x, elements = start @ np.linalg.svd(start)[2].T, self._structure.atomic_numbers[self.ligand]
        unlike, found = elements[:, None] != elements, [0]
        for number, signs in enumerate(2 * np.eye(3) - 1, 1):
            gaps = np.linalg.norm((x * signs)[:, None] - x, axis=2) + unlike
            found += [number] * bool(gaps.min(axis=1).max() < _SAME_PLACE)
        return found

    def describe(self) -> dict[str, Any]:
        return {
            "kind": "pose",
            "label": self.label,
            "atoms": self.ligand.tolist(),
            "start": self.start.round(4).tolist(),
            "pocket": self.frame.atoms.tolist(),
            "pocket_start": self.frame.start.round(4).tolist(),
        }


def describe_coordinate(structure: Structure, coordinate: Coordinate) -> dict[str, Any]:
    """With the moved atoms' molecule and neighbours, so that a run can be analysed without its input."""
    assert structure.positions is not None
    real, moved = ~structure.is_virtual, coordinate.moved
    atoms = np.flatnonzero(np.isin(structure.molecules, structure.molecules[moved]) & real)
    if len(atoms) > _LARGEST_DRAWN:
        atoms = np.flatnonzero(np.isin(structure.residue_index, structure.residue_index[moved]) & real)
    near = within(structure.positions, structure.box, moved, POCKET_RADIUS) & real & ~structure.is_hydrogen
    bonds = structure.bonds[np.isin(structure.bonds, atoms).any(axis=1) & real[structure.bonds].all(axis=1)]
    named = np.union1d(np.flatnonzero(near & ~structure.is_solvent), atoms).tolist()
    residues = structure.residue_index
    return coordinate.describe() | {
        "width": len(coordinate.parts),
        "moved": moved.tolist(),
        "molecule": {
            "atoms": atoms.tolist(),
            "elements": structure.atomic_numbers[atoms].tolist(),
            "bonds": bonds.tolist(),
            "charge": net_charge(structure, atoms.tolist()),
            **({"smiles": smiles} if (smiles := stated_smiles(structure, atoms.tolist())) else {}),
        },
        "names": {k: f"{structure.residue_title(residues[k])} {structure.atom_names[k]}" for k in named},
    }
