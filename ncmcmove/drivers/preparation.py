"""`prepare`: build a system, minimise it, equilibrate it, and write it out."""

import copy
import hashlib
import logging
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import openmm
from openmm import unit
from rdkit import Chem

from ncmcmove.chemistry.model import Model
from ncmcmove.chemistry.preparation.assembly import mended_solute, solvated_model
from ncmcmove.chemistry.preparation.ligands import Ligand, assign_stereochemistry
from ncmcmove.chemistry.preparation.options import PreparationOptions
from ncmcmove.chemistry.preparation.parameters import require_toolkits
from ncmcmove.chemistry.preparation.record import Record
from ncmcmove.chemistry.selections import within
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.text import chunks
from ncmcmove.core.units import Quantity, plain_array
from ncmcmove.drivers.equilibration import equilibrate, holding_force, md_settings, picoseconds
from ncmcmove.md.dynamics import Dynamics
from ncmcmove.md.platforms import cpu_is_best, find_platform
from ncmcmove.md.preflight import overlap
from ncmcmove.storage import prepared
from ncmcmove.storage.folder import locked
from ncmcmove.storage.prepared import State

logger = logging.getLogger(__name__)

_ITERATIONS, _ROUNDS = 150, 4  # enough to take out the clashes; settling is the dynamics' job
_SPRING = 400_000  # kJ/mol/nm^2, as stiff as a bond
_TRIAL_STEP = 0.005  # ps: longer than any that will be taken
_POCKET, _DRIFT = 0.8, 0.15  # nm
_INCIDENTAL = "equilibration", "platform", "progress"
_LARGEST_INPUT = 2**30


def prepare(
    protein: str | Path, ligand: str | Path, output: str | Path | None = None, **options: Any
) -> Model:
    """Mend a PDB or mmCIF structure, add a ligand from an SDF or MOL2 file, solvate and minimise.

    The options are those of `PreparationOptions`. `output` is a folder for `system.xml`, `system.pdb` and a
    record of the changes. Called again on that folder, it only carries the equilibration on.
    """
    settings = PreparationOptions.parse({"protein": protein, "ligand": ligand, **options})
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()) if output is None else output).expanduser()
        if prepared.stored_state(folder, identity := _identity(settings)) is None:
            built = _build(settings, identity)
        else:
            built = None
            logger.info("%s is prepared already.", folder)
        stack.enter_context(locked(folder))
        # Looked at again, since another process may have written it meanwhile.
        if (state := prepared.stored_state(folder, identity)) is None:
            model, state = built or _build(settings, identity)
            with prepared.whole_or_nothing(folder):
                prepared.save_state(folder, state)
                state = prepared.export(folder, model, state, 0.0)
        model = prepared.load_prepared(folder)
        state = equilibrate(model, state, settings, lambda reached: prepared.save_state(folder, reached))
        if state.facts["exported"] != state.facts["steps"]:
            prepared.export(folder, model, state, picoseconds(state, settings))
            model = prepared.load_prepared(folder)
        if state.drift() > _DRIFT:
            logger.warning("The ligand is now %.1f angstrom of RMSD from its input pose.", 10 * state.drift())
        if output is None:
            model.topology.provenance = model.topology.provenance.replace(poses=None)
        return model


def _identity(options: PreparationOptions) -> dict[str, Any]:
    """Files count by what they hold, so the folder and its inputs may move."""

    def digest(file: Path) -> str:
        if not (path := file.expanduser()).is_file():
            return str(file)
        found = hashlib.sha256()
        try:
            for chunk in chunks(path, "input", _LARGEST_INPUT):
                found.update(chunk)
        except OSError as error:
            raise NCMCError(f"Cannot read {file}: {error.strerror or error}.") from error
        return found.hexdigest()

    return {key: value for key, value in options.to_dict().items() if key not in _INCIDENTAL} | {
        "protein": digest(options.protein),
        "ligand": digest(options.ligand),
        "cofactors": [digest(file) for file in options.cofactors],
        "forcefield": [digest(file) for file in options.forcefield],
        "ligand_forcefield": digest(Path(options.ligand_forcefield)),
    }


def _build(options: PreparationOptions, identity: dict[str, Any]) -> tuple[Model, State]:
    require_toolkits()
    record = Record()
    logger.info("Mending %s.", options.protein)
    platform = find_platform(options.platform) if options.platform or cpu_is_best() else None
    solute = mended_solute(options, platform, record)
    model = solvated_model(solute, options, record)
    start, box = plain_array(model.positions), plain_array(model.box)
    structure, ligand = Structure(model.topology, model.system, start, box), solute.molecules[0]
    atoms = np.flatnonzero(structure.residue_names[structure.residue_index] == ligand.residue)
    protein = ~structure.is_solvent & ~structure.is_hydrogen & (np.arange(len(start)) < atoms[0])
    pocket = np.flatnonzero(within(start, None, atoms, _POCKET) & protein)
    if len(pocket) < 20:
        pocket = np.flatnonzero(protein)

    logger.info("Minimising %d atoms.", len(start))
    dynamics = _minimised(model, structure, options)
    positions = dynamics.frame().positions
    _check_stereochemistry(ligand, positions[atoms])
    ligand.molecule.SetProp("_Name", ligand.name)
    facts = {
        "identity": identity,
        "record": record.entries,
        "molblock": Chem.MolToMolBlock(ligand.molecule),
        "provenance": {"ligand": ligand.residue, "smiles": {m.residue: m.smiles for m in solute.molecules}},
        "steps": 0,
        "exported": None,
    }
    poses = np.array(ligand.poses)
    return model, State(
        positions, box, dynamics.velocities(), positions, atoms, pocket, start[pocket], poses, facts
    )


def _minimised(model: Model, structure: Structure, options: PreparationOptions) -> Dynamics:
    """With springs for constraints: OpenMM would meet those by minimising several times over."""
    settings, sprung, springs = md_settings(options), copy.deepcopy(model.system), openmm.HarmonicBondForce()
    for index in reversed(range(sprung.getNumConstraints())):
        springs.addBond(*sprung.getConstraintParameters(index), _SPRING)
        sprung.removeConstraint(index)
    sprung.addForce(springs)
    sprung.addForce(holding_force(structure))
    loose = Dynamics(model, sprung, settings)
    for _ in range(_ROUNDS):
        loose.minimize(_ITERATIONS)
        if not (clash := overlap(structure, loose.context, _TRIAL_STEP)):
            positions = Quantity(loose.frame().positions, unit.nanometer)
            return Dynamics(Model(model.topology, model.system, positions), model.system, settings)
    raise NCMCError(f"Minimising did not mend the structure. {clash} Check the input there.")


def _check_stereochemistry(ligand: Ligand, positions: np.ndarray) -> None:
    molecule = Chem.Mol(ligand.molecule)
    molecule.GetConformer().SetPositions(10 * positions)
    assign_stereochemistry(molecule)
    if (smiles := Chem.MolToSmiles(Chem.RemoveHs(molecule))) != ligand.smiles:
        raise NCMCError(
            f"Minimising turned {ligand} from {ligand.smiles} into {smiles}: its pose is strained, or "
            "overlaps the protein badly. Give a better pose."
        )
