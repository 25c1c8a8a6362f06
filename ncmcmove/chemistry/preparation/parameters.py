"""One OpenMM force field for the protein, the water and the small molecules."""

import io
import warnings
from importlib.util import find_spec
from typing import Any

from openmm import app
from rdkit import Chem

from ncmcmove.chemistry.loading.topologies import read_forcefield
from ncmcmove.chemistry.preparation.ligands import Ligand
from ncmcmove.chemistry.preparation.options import PreparationOptions
from ncmcmove.chemistry.preparation.record import Record, listed
from ncmcmove.core.errors import NCMCError

CHARGE_MODEL = "openff-gnn-am1bcc-1.0.0.pt"
_ELEMENTS = "H", "C", "N", "O", "F", "P", "S", "Cl", "Br", "I"  # those that the charge model was trained on
_PACKAGES = {
    "openff.toolkit": "openff-toolkit",
    "openff.nagl": "openff-nagl",
    "openff.nagl_models": "openff-nagl-models",
    "openmmforcefields": "openmmforcefields",
}
INSTALL = "micromamba create -y -f environment.yml && micromamba run -n ncmcmove pip install ."


def require_toolkits() -> None:
    lacking = [name for module, name in _PACKAGES.items() if not _is_installed(module)]
    if lacking:
        raise NCMCError(
            f"Preparing needs {listed(lacking)}, which come from conda-forge and not from PyPI. In a clone "
            f"of ncmcmove, this makes an environment named ncmcmove that has them:\n  {INSTALL}"
        )


def _is_installed(module: str) -> bool:
    return all(find_spec(name) for name in (module.partition(".")[0], module))


def protein_forcefield(options: PreparationOptions, record: Record) -> app.ForceField:
    forcefield = read_forcefield(options.forcefield)
    files = [file.name for file in options.forcefield]
    if "HOH" not in forcefield._templates:
        files.append(f"amber14/{options.water}.xml")
        try:
            forcefield.loadFile(files[-1])
        except ValueError as error:
            raise NCMCError(f"{files[-1]} does not go with {listed(files[:-1])}: {error}.") from error
    elif "water" in options.model_fields_set:
        raise NCMCError(f"{listed(files)} has a water of its own, so water cannot apply. Leave it out.")
    record.note("Force fields", *files)
    return forcefield


def check_elements(molecule: Ligand) -> None:
    if lacking := sorted({atom.GetSymbol() for atom in molecule.molecule.GetAtoms()} - set(_ELEMENTS)):
        raise NCMCError(
            f"{molecule} holds the element {listed(lacking)}, which the force field for ligands lacks. "
            f"It has {', '.join(_ELEMENTS)}. Build such a system with another tool."
        )


def add_molecules(forcefield: app.ForceField, molecules: list[Ligand], name: str, record: Record) -> None:
    """Gives the force field a template for each species."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of deprecations among these packages
        from openmmforcefields.generators import SMIRNOFFTemplateGenerator

        try:
            generator = SMIRNOFFTemplateGenerator(forcefield=name)
        except ValueError as error:
            raise NCMCError(
                f"Cannot read the ligand_forcefield {name}. Give an .offxml file, or one of "
                f"{listed(sorted(SMIRNOFFTemplateGenerator.INSTALLED_FORCEFIELDS, reverse=True), most=20)}."
            ) from error
        # Stereoisomers share their parameters, and OpenMM could not tell their templates apart.
        species = {Chem.MolToSmiles(each.molecule, isomericSmiles=False): each for each in molecules}
        for molecule in species.values():
            try:
                template = generator.generate_residue_template(_charged(molecule))
                forcefield.loadFile(io.StringIO(template))
            except Exception as error:  # the toolkits share no base class
                cause = " ".join(str(error).split())[:400]
                raise NCMCError(f"{name} and NAGL cannot parametrise {molecule}: {cause}") from error
    record.note("Force fields", f"{name} with NAGL charges ({CHARGE_MODEL})")


def _charged(ligand: Ligand) -> Any:
    from openff.toolkit import Molecule
    from openff.toolkit.utils.nagl_wrapper import NAGLToolkitWrapper

    bare = Chem.Mol(ligand.molecule)
    for atom in bare.GetAtoms():
        atom.SetIsotope(0)
    molecule = Molecule.from_rdkit(bare, allow_undefined_stereo=True, hydrogens_are_explicit=True)
    molecule.assign_partial_charges(CHARGE_MODEL, toolkit_registry=NAGLToolkitWrapper())
    return molecule


def ion_templates(forcefield: app.ForceField, topology: app.Topology) -> dict[app.Residue, str]:
    """OpenMM matches by element alone, which cannot tell FE from FE2."""
    by_element: dict[app.Element, list[str]] = {}
    for name, template in forcefield._templates.items():
        if len(template.atoms) == 1 and not template.externalBonds:
            by_element.setdefault(template.atoms[0].element, []).append(name)
    chosen = {}
    for residue in (each for each in topology.residues() if len(each) == 1):
        element, where = next(residue.atoms()).element, f"{residue.name} {residue.id}"
        names = by_element.get(element, [])
        if not names:
            raise NCMCError(
                f"The force field lacks an ion of the element {element.name}, which {where} is. Add a file "
                f"that has it to --forcefield, or leave it out with --remove {residue.name}."
            )
        if residue.name not in names and len(names) > 1:
            raise NCMCError(f"The charge of the ion {where} is unknown. Name it {' or '.join(names)}.")
        chosen[residue] = residue.name if residue.name in names else names[0]
    return chosen
