"""The folder that `prepare` writes. Everything that others read is made again from one checkpoint."""

import io
import json
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import BadZipFile

import numpy as np
import openmm
from openmm import app, unit
from rdkit import Chem

from ncmcmove.chemistry.loading import load
from ncmcmove.chemistry.model import Model
from ncmcmove.chemistry.provenance import Provenance
from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.space import best_rotation
from ncmcmove.storage.files import explaining, replacing

SYSTEM, STRUCTURE, RECORD = "system.xml", "system.pdb", "preparation.txt"
LIGAND, POSES, CHECKPOINT = "ligand.sdf", "poses.sdf", "preparation.npz"
_FILES = SYSTEM, STRUCTURE, RECORD, LIGAND, POSES
_FORMAT = 1
HELD_FOR = 20.0  # ps at the start of the equilibration


class State(NamedTuple):
    """Lengths are in nm."""

    positions: Floats
    box: Floats
    velocities: Floats
    minimised: Floats
    ligand: Ints
    pocket: Ints  # heavy atoms, by which the input's frame is found again
    input_pocket: Floats
    input_poses: Floats
    facts: dict[str, Any]  # identity, record, molblock, provenance; steps done, and steps that were exported

    def poses(self) -> Floats:
        """The input's poses in the pocket as it now lies."""
        now = self.positions[self.pocket]
        turn = best_rotation(self.input_pocket, now)
        return (self.input_poses - self.input_pocket.mean(axis=0)) @ turn + now.mean(axis=0)

    def molecule(self, positions: Floats) -> Chem.Mol:
        molecule = Chem.MolFromMolBlock(self.facts["molblock"], removeHs=False)
        molecule.GetConformer().SetPositions(10 * positions)
        return molecule

    def drift(self) -> float:
        """The RMSD of the ligand's heavy atoms from the input's first pose."""
        now = self.positions[self.ligand]
        heavy = [atom.GetAtomicNum() > 1 for atom in self.molecule(now).GetAtoms()]
        return float(np.sqrt(np.mean(np.sum((now - self.poses()[0])[heavy] ** 2, axis=1))))

    def having(self, **facts: Any) -> "State":
        return self._replace(facts=self.facts | facts)


def stored_state(folder: Path, identity: dict[str, Any]) -> State | None:
    """That of the same preparation, if it got as far as its files. Anything else in the way is refused."""
    if folder.exists() and not folder.is_dir():
        raise NCMCError(f"Cannot use the output folder {folder}: a file has that name.")
    if not (folder / CHECKPOINT).exists():
        if taken := [name for name in _FILES if (folder / name).exists()]:
            raise NCMCError(f"{folder} already holds {', '.join(taken)}. Choose another output folder.")
        return None
    try:
        with np.load(folder / CHECKPOINT) as stored:
            arrays = dict(stored)
        facts = json.loads(arrays.pop("facts").item())
        if facts["format"] != _FORMAT:
            raise ValueError("another version wrote it")
        state = State(**arrays, facts=facts)
    except (OSError, ValueError, KeyError, TypeError, EOFError, BadZipFile) as error:
        raise NCMCError(
            f"Cannot read {folder / CHECKPOINT} ({error}). Choose another output folder."
        ) from error
    if changed := [key for key, value in identity.items() if facts["identity"].get(key) != value]:
        raise NCMCError(
            f"{folder} was prepared with another {' and '.join(changed)}. Choose another output folder."
        )
    if lacking := [name for name in (SYSTEM, STRUCTURE) if not (folder / name).exists()]:
        if facts["steps"]:
            raise NCMCError(
                f"{folder} has lost its {lacking[0]}. Put it back, or choose another output folder."
            )
        return None
    return state


def load_prepared(folder: Path) -> Model:
    return load(folder / SYSTEM, folder / STRUCTURE)


@contextmanager
def whole_or_nothing(folder: Path) -> Iterator[None]:
    """For the first writing. After a kill, the checkpoint shows that the files left are ours to replace."""
    try:
        yield
    except BaseException:
        for name in (*_FILES, CHECKPOINT):
            (folder / name).unlink(missing_ok=True)
        raise


def save_state(folder: Path, state: State) -> None:
    arrays: dict[str, Any] = state._asdict() | {"facts": json.dumps(state.facts | {"format": _FORMAT})}
    with explaining(folder), replacing(folder / CHECKPOINT) as file:
        np.savez(file, **arrays)


def export(folder: Path, model: Model, state: State, picoseconds: float) -> State:
    """Writes the files for the checkpoint's positions, and notes in it that they are current."""
    vectors = [openmm.Vec3(*row) for row in state.box.tolist()] * unit.nanometer
    model.system.setDefaultPeriodicBoxVectors(*vectors)
    model.topology.setPeriodicBoxVectors(vectors)
    has_poses = len(state.input_poses) > 1
    provenance = Provenance(
        **state.facts["provenance"], equilibration=picoseconds, poses=POSES if has_poses else None
    )
    structure = io.StringIO()
    structure.write(provenance.remarks())
    app.PDBFile.writeFile(model.topology, 10 * state.positions, structure, keepIds=True)
    texts = {
        LIGAND: _sdf(state, [state.positions[state.ligand]]),
        **({POSES: _sdf(state, list(state.poses()))} if has_poses else {}),
        RECORD: _record(state, picoseconds),
        SYSTEM: openmm.XmlSerializer.serialize(model.system),
        STRUCTURE: structure.getvalue(),
    }
    for name, text in texts.items():
        with explaining(folder), replacing(folder / name) as file:
            file.write(text.encode())
    save_state(folder, state := state.having(exported=state.facts["steps"]))
    return state


def _sdf(state: State, poses: list[Floats]) -> str:
    return "".join(f"{Chem.MolToMolBlock(state.molecule(pose))}$$$$\n" for pose in poses)


def _record(state: State, picoseconds: float) -> str:
    kelvin = state.facts["identity"]["temperature"]
    entries = state.facts["record"] | {
        "Equilibration": [
            f"{picoseconds:g} ps of whole-box MD at {kelvin} and 1 bar, "
            f"the first {min(picoseconds, HELD_FOR):g} with the solute restrained"
            if picoseconds
            else "none, so the water and the volume have not settled"
        ],
        "Ligand RMSD from its input pose": [f"{10 * state.drift():.2f} angstrom"],
    }
    wrapper = textwrap.TextWrapper(
        110, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False
    )
    return "".join(
        wrapper.fill(f"{heading}: {'; '.join(items)}") + "\n" for heading, items in entries.items()
    )
