"""What a file holds is applied, or named. What it lacks comes from the System, or is named."""

import lzma
import re

import numpy as np
import openmm
import pytest
from openmm import app

import ncmcmove as nm
from ncmcmove.chemistry.structure import Structure

from helpers.inputs import INPUTS, copied, edit, energy, structure_of


@pytest.fixture
def acpype(tmp_path):
    return copied("acpype-elements", tmp_path)


def gromacs(folder, **options):
    options = {"nonbonded_method": "NoCutoff"} | options
    return nm.load(folder / "LIG_GMX.top", folder / "LIG_GMX.gro", **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[ dihedral_restraints ]\n1 2 3 4 1 0 0 10", r"line 16: \[ dihedral_restraints \] would not be"),
        ("[ distance_restraints ]\n1 2 1 0 1 0 0.3 0.4 1", "distance_restraints"),
        ("[ pairs_nb ]\n1 5 1 0 0 0 0", "pairs_nb"),
        ("[ virtual_sitesn ]\n1 1 2 3", "virtual_sitesn"),
        ("[ intermolecular_interactions ]\n[ bonds ]\n1 9 1 0.5 10", "intermolecular_interactions"),
        ("[ dihedral ]\n1 2 3 4 1 0 1 1", "Did you mean 'dihedrals'"),
        ("[ position_restraints ]\n1 2 1 0.5 10", "function type 2"),
        ("[ position_restraints ]\n1 1 FC FC FC", "FC has no value"),
        ("[ position_restraints ]\n99 1 1 1 1", "one of the 26 atoms"),
        ("[ bonds ]\n1 2 6 0.1 10", "line 16: Unsupported function type"),
        ("#error no water model", "no water model"),
        ("#ifdef A", "no #endif"),
        ('#include "LIG_GMX.top"', "includes itself"),
        ('#include "amber99.ff/ions.itp"', "line 15.*include_dir"),
    ],
)
def test_gromacs_text_that_cannot_be_applied_is_refused(acpype, text, message):
    edit(acpype / "LIG_GMX.top", "[ system ]", f"{text}\n[ system ]")
    with pytest.raises(nm.NCMCError, match=message):
        gromacs(acpype)


def test_restraints_before_any_molecule_are_named(acpype):
    (acpype / "LIG_GMX.itp").write_text("")
    with pytest.raises(nm.NCMCError, match=r"follows no \[ moleculetype \]"):
        nm.load(acpype / "LIG_GMX.top", acpype / "LIG_GMX.gro", defines={"POSRES_LIG": 1})


def test_gromacs_text_without_effect_is_named_or_harmless(acpype, caplog):
    expected = energy(gromacs(acpype))
    unused = "[ moleculetype ]\nX 1\n[ atoms ]\n1 o 1 X O\n[ polarization ]\n1 1 1 0.1\n"
    edit(acpype / "LIG_GMX.top", "[ system ]", f"{unused}#ifdef NO\n#error no\n#endif\n[ system ]")
    edit(acpype / "LIG_GMX.itp", "[ angles ]", "[ Angles ]")
    edit(acpype / "LIG_GMX.itp", "16.00000 ;", "16.00000 o 0.0 16.0 ;")
    assert energy(gromacs(acpype, defines={"POSRES": 1})) == expected
    assert "never mentions POSRES," in caplog.text
    assert "LIG has a state B" in caplog.text


def test_restraints_along_one_axis_of_each_copy_see_through_the_box(acpype):
    (acpype / "posre_LIG.itp").write_text("[ position_restraints ]\n1 1 0 FC 2\n2 1 FC FC FC\n")
    edit(acpype / "LIG_GMX.top", " LIG              1", "LIG 2")
    title, _, *atoms, _ = (acpype / "LIG_GMX.gro").read_text().splitlines()
    moved = [f"{line[:36]}{float(line[36:44]) + 1.5:8.3f}" for line in atoms]
    (acpype / "LIG_GMX.gro").write_text("\n".join([title, "52", *atoms, *moved, "3 3 3"]))
    held = gromacs(acpype, nonbonded_method="CutoffPeriodic", defines={"POSRES_LIG": 1, "FC": 400})
    shift = np.array([0.1, 0.2, 0.3])
    expected = 2 * np.array([400, 800, 402]) @ shift**2 / 2
    assert energy(held, shift + 3) - energy(held) == pytest.approx(expected)
    assert not any(isinstance(force, openmm.CMMotionRemover) for force in held.system.getForces())


def test_elements_hold_under_repartitioned_masses_and_odd_names(acpype):
    expected = structure_of(plain := gromacs(acpype))
    assert expected.atomic_numbers[[2, 13]].tolist() == [7, 35]
    edit(acpype / "LIG_GMX.itp", "LIG    H1 ", "LIG   1HN ")
    edit(acpype / "LIG_GMX.itp", "0.156015      1.00800", "0.156015 3.024")
    edit(acpype / "LIG_GMX.itp", "14.01000", "11.994")  # close to carbon's
    model = gromacs(acpype)
    assert structure_of(model).atomic_numbers.tolist() == expected.atomic_numbers.tolist()
    assert model.system.getNumConstraints() == plain.system.getNumConstraints() == 10


def test_a_united_atom_stays_carbon(acpype):
    edit(acpype / "LIG_GMX.itp", "0.247168     12.01000", "0.247168 14.027")
    assert structure_of(gromacs(acpype)).atomic_numbers[1] == 6


def test_atoms_in_another_order_are_warned_of(acpype, caplog):
    gromacs(acpype)
    assert "order" not in caplog.text
    edit(acpype / "LIG_GMX.gro", "  O1", "  C0")
    gromacs(acpype)
    assert "atom 1 is C0, not O1" in caplog.text


def test_bonds_come_from_the_system_but_not_from_its_other_springs():
    model = nm.load(INPUTS / "pdb-without-conect/system.xml", INPUTS / "pdb-without-conect/conect.pdb")
    expected = (structure := structure_of(model)).bonds
    heavy = expected[~structure.is_hydrogen[expected].any(axis=1)]
    middle = np.bincount(heavy.ravel()).argmax()
    first, second = np.setdiff1d(heavy[(heavy == middle).any(axis=1)], middle)[:2].tolist()
    (springs,) = [force for force in model.system.getForces() if isinstance(force, openmm.HarmonicBondForce)]
    springs.addBond(first, second, 0.24, 1000)  # Urey-Bradley
    for bonds in model.topology._bonds[::2], []:
        model.topology._bonds = bonds
        assert Structure(model.topology, model.system).bonds.tolist() == expected.tolist()


def test_a_pdbs_repeated_names_and_false_bonds_do_not_mislead(tmp_path):
    folder = copied("interchange-virtual-sites", tmp_path)
    expected = structure_of(nm.load(folder / "opc.xml", folder / "opc.pdb"))
    lines = (folder / "opc.pdb").read_text().replace("END", "CONECT    1    7\nEND").splitlines()
    lines = [
        f"{line[:12]} {line[76:78].strip():3}{line[16:66]}" if " UNK " in line and line[0] == "H" else line
        for line in lines
    ]
    (folder / "opc.pdb").write_text("\n".join(lines))
    found = structure_of(nm.load(folder / "opc.xml", folder / "opc.pdb"))
    assert found.atom_names[:5].tolist() == ["O", "C", "N", "C", "C"]
    assert found.bonds.tolist() == expected.bonds.tolist()
    assert found.atomic_numbers.tolist() == expected.atomic_numbers.tolist()


def test_alternate_locations_and_further_models_are_named(tmp_path, caplog):
    atoms = [
        line
        for line in (INPUTS / "insertion-codes/peptide.pdb").read_text().splitlines()
        if line[:4] in ("ATOM", "HETA")
    ]
    atoms[9:10] = [atoms[9][:16] + letter + atoms[9][17:] for letter in "AB"]
    models = [line for k in (1, 2) for line in (f"MODEL     {k:4}", *atoms, "ENDMDL")]
    (tmp_path / "a.pdb").write_text("\n".join(models))
    nm.load(tmp_path / "a.pdb", forcefield="amber14-all.xml")
    assert "gives 1 atoms alternate locations" in caplog.text
    assert "holds 2 frames" in caplog.text


def test_a_states_parameter_that_differs_is_refused(tmp_path):
    source = INPUTS / "pdb-without-conect"
    model = nm.load(source / "system.xml", source / "conect.pdb")
    force = openmm.CustomExternalForce("pull*x")
    force.addGlobalParameter("pull", 0)
    model.system.addForce(force)
    (tmp_path / "system.xml").write_text(openmm.XmlSerializer.serialize(model.system))
    platform = openmm.Platform.getPlatformByName("Reference")
    simulation = app.Simulation(model.topology, model.system, openmm.VerletIntegrator(1), platform)
    simulation.context.setPositions(model.positions)
    simulation.context.setParameter("pull", 5)
    simulation.saveState(str(tmp_path / "state.xml"))
    with pytest.raises(nm.NCMCError, match="sets pull to 5"):
        nm.load(tmp_path / "system.xml", tmp_path / "state.xml", structure=source / "conect.pdb")


def test_amber_sections_that_are_not_applied(tmp_path, caplog):
    folder = copied("modified-residue-message", tmp_path)
    prmtop, text = folder / "sep.prmtop", (folder / "sep.prmtop").read_text().split("%FLAG IPOL")[0]
    nm.load(prmtop, folder / "sep.rst7")
    assert not caplog.text
    prmtop.write_text(text + "%FLAG NOVELTY\n%FORMAT(1I8)\n       1\n")
    nm.load(prmtop, folder / "sep.rst7")
    assert "not applied: NOVELTY" in caplog.text
    prmtop.write_text(text + "%FLAG IPOL\n%FORMAT(1I8)\n       1\n")
    with pytest.raises(nm.NCMCError, match="induced dipoles"):
        nm.load(prmtop, folder / "sep.rst7")


def test_charmms_own_commands_name_files_too(tmp_path):
    folder = copied("charmm-gui-toppar-list", tmp_path)
    files = folder / "openmm/step3_input.psf", folder / "openmm/step3_input.crd"
    expected = energy(nm.load(*files, parameters=folder / "openmm/toppar.str"))
    (folder / "toppar/more.str").write_text("read para card flex name toppar/par_lig.prm\n")
    commands = "* title\n*\nopen read card unit 10 name toppar/top_lig.rtf\nread rtf card unit 10\n"
    (folder / "toppar.str").write_text(commands + "! stream no.str\nstream toppar/more.str\nreturn\n")
    assert energy(nm.load(*files, parameters=folder / "toppar.str")) == expected
    (folder / "toppar/par_lig.prm").unlink()
    with pytest.raises(nm.NCMCError, match=r"more\.str lists toppar/par_lig\.prm"):
        nm.load(*files, parameters=folder / "toppar.str")


CASES = {
    "acpype-elements": {"topology": "LIG_GMX.top", "coordinates": "LIG_GMX.gro"},
    "modified-residue-message": {"topology": "sep.prmtop", "coordinates": "sep.rst7"},
    "interchange-virtual-sites": {"topology": "opc.xml", "coordinates": "opc.pdb"},
    "charmm-gui-toppar-list": {
        "topology": "openmm/step3_input.psf",
        "coordinates": "openmm/step3_input.crd",
        "parameters": "openmm/toppar.str",
    },
}
PYTHONS_WORDS = "index out of|NoneType|invalid literal|could not convert|unpack|has no attribute|: '\\w+'$"


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("role", ["topology", "coordinates"])
def test_a_file_that_is_cut_short_or_foreign_is_named_in_plain_words(tmp_path, case, role):
    folder = copied(case, tmp_path)
    files = {key: folder / name for key, name in CASES[case].items()}
    whole = files[role].read_bytes()
    broken = [whole[: int(share * len(whole))] for share in (0.02, 0.3, 0.55)]
    for data in [*broken, lzma.compress(whole)[:-30], b"<html>404</html>", bytes(range(256)), b"PK\x03\x04"]:
        files[role].write_bytes(data)
        with pytest.raises(nm.NCMCError, match=files[role].name) as caught:
            nm.load(**files)
        assert not re.search(PYTHONS_WORDS, str(caught.value))
