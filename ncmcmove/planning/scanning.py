"""Finds the ligand torsions and pocket side chains that plain MD rarely or never takes across."""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from itertools import groupby
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from ncmcmove.chemistry.model import Model
from ncmcmove.chemistry.rotamers import find_chis, wells_of
from ncmcmove.chemistry.rotors import find_ligand, find_rotors
from ncmcmove.chemistry.selections import within
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.quiet import without_c_output
from ncmcmove.core.space import dihedral, lattice_shift
from ncmcmove.core.text import chunks, packing_of, unpacked_name
from ncmcmove.core.units import Quantity, parse_quantity, plain, plain_array
from ncmcmove.drivers.progress import progress_bar
from ncmcmove.drivers.sampler import Sampler
from ncmcmove.moves import FlipMove, Move, RotationMove, SidechainMove, TorsionMove
from ncmcmove.moves.turn import Turn

RARE = 10  # crossings
_STEPS_A_FRAME, _CHUNK = 25, 50

Frames = Iterable[tuple[Floats, Floats | None]]  # of the watched atoms, with the box


class Torsion(NamedTuple):
    label: str
    crossings: int
    move: Move


class Scan(NamedTuple):
    torsions: list[Torsion]
    frames: int
    moves: list[Move]  # for the slow ones


def scan(
    model: Model,
    trajectory: str | PathLike[str] | None = None,
    *,
    ligand: Any = None,
    pocket: Quantity | str = "4 angstrom",
    steps: int = 2000,
    **options: Any,
) -> Scan:
    """Reads a trajectory of all the model's atoms, or runs `steps` of MD with the Sampler's `options`."""
    x, box = plain_array(model.positions), None if model.box is None else plain_array(model.box)
    structure = Structure(model.topology, model.system, x, box)
    ligand = find_ligand(structure) if ligand is None else ligand
    watched, near, rigid = [], ~structure.is_solvent, list[Move]()
    if ligand is not None:
        atoms = structure.select(ligand)
        near = within(x, box, atoms, plain(parse_quantity(pocket, "length")))
        rotors = find_rotors(structure, atoms)
        rigid += [
            RotationMove(ligand=copy)
            for copy, members in structure.by_molecule(ligand)
            if structure.can_turn_whole(members) and not any(rotor.bond[0] in members for rotor in rotors)
        ]
        for rotor in rotors:
            bond, turn = tuple(map(structure.describe, rotor.bond)), Turn("bond", structure, rotor)
            move: Move = (FlipMove if rotor.is_ring_flip else TorsionMove)(bond=bond)
            # Nothing says how many wells a bond has, so two and three are both tried.
            folds = (2,) if rotor.is_ring_flip else (2, 3)
            wells = [turn.wells[0] + 2 * np.pi * np.arange(fold) / fold for fold in folds]
            watched.append((turn.label, turn.dihedral_atoms, wells, move))
    for chi in find_chis(structure, np.flatnonzero(near)):
        move = SidechainMove(residues=structure.describe_residue(chi.residue), chis=[chi.number])
        watched.append((chi.label, list(chi.rotor.dihedral or ()), [np.array(chi.wells)], move))
    if not watched:
        if not rigid:
            raise NCMCError(
                "There is no ligand torsion and no side chain to scan. Name the ligand, or widen the pocket."
            )
        return Scan([], 0, rigid)

    quads = np.array([entry[1] for entry in watched])
    frames = (
        _simulate(model, watched[0][3], quads, steps, options)
        if trajectory is None
        else _read(Path(trajectory).expanduser(), model, quads)
    )
    with without_c_output() if trajectory else nullcontext():
        angles = np.array([[dihedral(_whole(points, cell)) for points in frame] for frame, cell in frames])
    torsions = [
        Torsion(label, max(count_crossings(series, each) for each in wells), move)
        for (label, _, wells, move), series in zip(watched, angles.T, strict=True)
    ]
    return Scan(
        torsions, len(angles), rigid + _grouped([each.move for each in torsions if each.crossings < RARE])
    )


def _whole(points: Floats, box: Floats | None) -> Floats:
    return points - lattice_shift(points - points[1], box)


def count_crossings(angles: Floats, wells: Floats) -> int:
    reached = wells_of(angles, wells)
    return int(np.count_nonzero(np.diff(reached[reached >= 0])))


def _grouped(moves: list[Move]) -> list[Move]:
    """One move for each residue. Together the side chains get as many attempts as the ligand."""
    bonds, chis = (
        [m for m in moves if not isinstance(m, SidechainMove)],
        [m for m in moves if isinstance(m, SidechainMove)],
    )
    for residue, group in groupby(chis, lambda move: move.residues):
        numbers = [number for move in group for number in move.chis or ()]
        share = len(numbers) / len(chis) * max(len(moves) - len(chis), 1)
        bonds.append(SidechainMove(residues=residue, chis=numbers, weight=float(f"{share:.2g}")))
    return bonds


def _simulate(
    model: Model, move: Move, quads: Ints, steps: int, options: dict[str, Any]
) -> Iterator[tuple[Floats, None]]:
    if steps < _STEPS_A_FRAME:
        raise NCMCError(f"A scan needs at least {_STEPS_A_FRAME} steps.")
    sampler = Sampler(model, move, **options)
    sampler.run(0)
    with progress_bar("Plain MD", steps, sampler.settings.progress) as advance:
        for done in range(_STEPS_A_FRAME, steps + 1, _STEPS_A_FRAME):
            yield sampler.dynamics.step(_STEPS_A_FRAME, "in the scan", lambda _: None).positions[quads], None
            advance(done, f"{done}/{steps} steps")


@contextmanager
def _unpacked(path: Path) -> Iterator[Path]:
    if packing_of(path) is None:
        yield path
        return
    with TemporaryDirectory() as folder:
        with (copy := Path(folder) / unpacked_name(path)).open("wb") as file:
            file.writelines(chunks(path, "trajectory", shutil.disk_usage(folder).free // 2))
        yield copy


def _read(path: Path, model: Model, quads: Ints) -> Iterator[tuple[Floats, Floats | None]]:
    import mdtraj

    topology, count = mdtraj.Topology.from_openmm(model.topology), 0
    if not path.is_file():
        raise NCMCError(f"The trajectory {path} does not exist.")
    try:
        with _unpacked(path) as plain_file:
            for chunk in mdtraj.iterload(str(plain_file), top=topology, chunk=_CHUNK):
                boxes = [None] * len(chunk) if chunk.unitcell_vectors is None else chunk.unitcell_vectors
                yield from zip(chunk.xyz[:, quads].astype(float), boxes, strict=True)
                count += len(chunk)
    except (OSError, RuntimeError, TypeError, ValueError, IndexError) as error:
        raise NCMCError(
            f"Cannot read {path} as a trajectory of all {topology.n_atoms} atoms: {error}"
        ) from error
    if not count:
        raise NCMCError(f"The trajectory {path} has no frames.")
