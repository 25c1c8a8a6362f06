"""A ligand's poses from files and arrays, as its fitted atoms lie in the starting receptor."""

from pathlib import Path

import numpy as np
from openmm import app

from ncmcmove.chemistry.coordinates import Pose
from ncmcmove.chemistry.loading.coordinates import read_coordinates
from ncmcmove.chemistry.loading.files import format_of, reading
from ncmcmove.chemistry.loading.pdb import read_pdb
from ncmcmove.chemistry.molecules import skeleton_of
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Floats
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.space import lattice_shift
from ncmcmove.core.units import plain_array


def read_poses(source: Path | Floats, structure: Structure, pose: Pose) -> list[Floats]:
    """Every record of an SDF file, every model of a PDB file, or one frame of any other."""
    if not isinstance(source, Path):
        return [_placed(source, structure.box, structure, pose, "A pose")]
    with reading(source, "pose") as path:
        if path.suffix.lower() in (".sdf", ".mol"):
            return _from_sdf(path, source, structure, pose)
        if format_of(path) == "pdb":
            return _from_pdb(read_pdb(path, source), source, structure, pose)
    frame = read_coordinates(source, "pose")
    box = structure.box if frame.box is None else frame.box
    return [_placed(frame.positions, box, structure, pose, str(source))]


def _placed(x: Floats, box: Floats | None, structure: Structure, pose: Pose, name: str) -> Floats:
    real = pose.moved[~structure.is_virtual[pose.moved]]
    for atoms in pose.moved, real, pose.ligand:
        if len(x) == len(atoms):
            return _in_the_pocket(x[np.searchsorted(atoms, pose.ligand)], structure, pose)
    if len(x) != structure.n_atoms:
        raise NCMCError(
            f"{name} has {len(x)} atoms. The ligand has {len(real)}, {len(pose.ligand)} of them heavy, "
            f"and the whole system {structure.n_atoms}."
        )
    rotation, shift = pose.frame.fit(x[pose.frame.atoms])
    offset = x[pose.ligand].mean(axis=0) - (pose.start.mean(axis=0) @ rotation + shift)
    image = lattice_shift(offset, None if structure.box is None else box)
    return (x[pose.ligand] - image - shift) @ rotation.T


def _in_the_pocket(x: Floats, structure: Structure, pose: Pose) -> Floats:
    return x - lattice_shift(x.mean(axis=0) - pose.start.mean(axis=0), structure.box)


def _from_pdb(pdb: app.PDBFile, source: Path, structure: Structure, pose: Pose) -> list[Floats]:
    """A ligand alone is matched by its atoms' names, or else by their order."""
    atoms, wanted = list(pdb.topology.atoms()), structure.atom_names[pose.ligand].tolist()
    frames = [plain_array(pdb.getPositions(asNumpy=True, frame=k)) for k in range(pdb.getNumFrames())]
    names = [atom.name for atom in atoms]
    if len(atoms) == structure.n_atoms:
        return [_placed(x, structure.box, structure, pose, str(source)) for x in frames]
    if len(set(wanted)) == len(wanted) and all(names.count(name) == 1 for name in wanted):
        order = [names.index(name) for name in wanted]
    else:
        order = [atom.index for atom in atoms if atom.element and atom.element.atomic_number > 1]
        if [atoms[k].element.atomic_number for k in order] != structure.atomic_numbers[pose.ligand].tolist():
            raise NCMCError(
                f"The atoms of {source} match the ligand's neither by name nor by order. "
                "An SDF file needs neither."
            )
    return [_in_the_pocket(x[order], structure, pose) for x in frames]


def _from_sdf(path: Path, source: Path, structure: Structure, pose: Pose) -> list[Floats]:
    """Atoms are matched by their bonds."""
    from rdkit import Chem, rdBase

    bonds = structure.bonds[np.isin(structure.bonds, pose.ligand).all(axis=1)]
    ours = skeleton_of({a: int(structure.atomic_numbers[a]) for a in pose.ligand.tolist()}, bonds.tolist())
    with rdBase.BlockLogs():
        records = list(Chem.SDMolSupplier(str(path), sanitize=False, removeHs=False))
    poses = []
    for number, record in enumerate(records or [None], 1):
        if record is None:
            raise NCMCError(f"RDKit cannot read record {number} of {source}.")
        elements = {atom.GetIdx(): atom.GetAtomicNum() for atom in record.GetAtoms()}
        links = [(bond.GetBeginAtomIdx(), bond.GetEndAtomIdx()) for bond in record.GetBonds()]
        matches = skeleton_of(elements, links).GetSubstructMatches(ours, uniquify=False, maxMatches=200)
        heavy = sum(element > 1 for element in elements.values())
        if not matches or heavy != np.count_nonzero(~structure.is_hydrogen[pose.ligand]):
            raise NCMCError(
                f"Record {number} of {source} is not the ligand: its heavy atoms or bonds differ."
            )
        x = record.GetConformer().GetPositions() / 10
        # Of the numberings that symmetry allows, the one nearest to the start.
        options = [_in_the_pocket(x[list(match)], structure, pose) for match in matches]
        poses.append(min(options, key=lambda each: float(np.sum((each - pose.start) ** 2))))
    return poses
