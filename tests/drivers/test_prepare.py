"""`prepare` from end to end."""

import json
import shutil

import numpy as np
import openmm
import pytest
from rdkit import Chem

import ncmcmove as nm
from ncmcmove.chemistry import molecules
from ncmcmove.chemistry.provenance import provenance_of
from ncmcmove.core.units import plain_array
from ncmcmove.drivers import equilibration
from ncmcmove.storage import prepared

from helpers.commands import invoke
from helpers.crystal import Atom, beside, moved, peptide, places, posed, sdf_text, write_inputs
from helpers.inputs import structure_of
from helpers.prepared import Prepared

pytestmark = [pytest.mark.conda, pytest.mark.timeout(3600)]

LIGAND = "C[C@H]([NH3+])c1ccc(C(=O)Nc2nccs2)cc1"
COFACTOR = "COP(=O)([O-])OP(=O)([O-])[O-]", (-1, 0, 0)
OPTIONS = {"padding": "0.4 nm", "cutoff": "0.6 nm", "platform": "CPU", "salt": "300 mM"}
TOLERANCE = 0.01  # kJ/mol


@pytest.fixture(scope="module", autouse=True)
def toolkit():
    pytest.importorskip("openff.toolkit")


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    """Two poses, a cofactor, a metal and a crystal water."""
    folder = tmp_path_factory.mktemp("inputs")
    extra = [
        Atom("ZN", "ZN", 30, beside(13, "NE2", 2.1), "Zn"),
        Atom("O", "HOH", 31, beside(15, "NZ", 2.9), "O"),
    ]
    poses = sdf_text(posed(LIGAND), moved(posed(LIGAND), [1, 2, 0]))
    protein, ligand = write_inputs(folder, [*peptide(), *extra], poses)
    (folder / "cofactor.sdf").write_text(sdf_text(posed(*COFACTOR)))
    return {"protein": protein, "ligand": ligand, "cofactors": folder / "cofactor.sdf"} | OPTIONS


@pytest.fixture(scope="module")
def ready(job, tmp_path_factory):
    folder = tmp_path_factory.mktemp("output") / "ready"
    flags = [word for key, value in OPTIONS.items() for word in (f"--{key}", value)]
    result = invoke(
        "prepare", job["protein"], job["ligand"], "--cofactor", job["cofactors"], "--output", folder, *flags
    )
    assert result.exit_code == 0, result.output
    assert "Disulfides: A:CYS 12 to A:CYS 18" in result.stdout
    return folder


def test_plain_openmm_finds_it_neutral_salted_and_posed(ready):
    found = Prepared(ready)
    assert found.charge() == pytest.approx(0, abs=1e-4)
    assert found.count("CL") == pytest.approx(0.3 / 55.4 * found.count("HOH"), abs=1)
    assert found.rmsd(posed(LIGAND)) < 1.5
    assert [each.id for each in found.pdb.topology.residues()][:10] == [str(k) for k in range(11, 21)]


def test_the_small_molecules_energies_are_the_toolkits(ready):
    found = Prepared(ready)
    assert max(found.energy_gaps(posed(LIGAND)).values()) < TOLERANCE
    assert max(found.energy_gaps(posed(*COFACTOR), "CF1").values()) < TOLERANCE
    other = found.energy_gaps(posed(LIGAND), forcefield="openff_unconstrained-2.0.0.offxml")
    assert max(other.values()) > 100 * TOLERANCE


def test_later_commands_know_the_ligand_and_its_chemistry(ready, tmp_path, monkeypatch):
    monkeypatch.delattr(molecules, "_perceived")
    model = nm.load(ready / "system.xml", ready / "system.pdb")
    structure = structure_of(model)
    molecule = molecules.ligand_molecule(structure, structure.select(":LIG"))
    assert Chem.MolToSmiles(Chem.RemoveHs(molecule)) == Chem.CanonSmiles(LIGAND.replace("@", ""))
    assert Chem.MolToSmiles(Chem.MolFromMolFile(str(ready / "ligand.sdf"))) == Chem.CanonSmiles(LIGAND)
    assert set(structure.residue_names[structure.residue_index[structure.select("residue 15")]]) == {"LYS"}
    result = invoke("rotors", ready / "system.xml", ready / "system.pdb")
    assert "Rotatable bonds of :LIG" in result.stdout

    dart = nm.DartMove(ligand=":LIG", poses=[provenance_of(model.topology).poses])
    nm.Sampler(model, [dart], md_steps=5, moves_per_iteration=1, output=tmp_path / "run").run(1)
    assert json.dumps(Chem.CanonSmiles(LIGAND)) in (tmp_path / "run/moves.json").read_text()


def test_an_interrupted_equilibration_resumes_to_the_same_bits(job, ready, tmp_path, monkeypatch):
    monkeypatch.setattr(equilibration, "_STRETCH", 25)
    monkeypatch.setattr(equilibration, "HELD_FOR", 0.1)
    whole, broken = (shutil.copytree(ready, tmp_path / name) for name in ("whole", "broken"))
    model = nm.prepare(**job, output=whole, equilibration="0.15 ps")
    assert provenance_of(model.topology).equilibration == 0.15
    assert "Equilibration: 0.15 ps" in (whole / "preparation.txt").read_text()
    np.testing.assert_allclose(
        plain_array(model.box), plain_array(Prepared(whole).system.getDefaultPeriodicBoxVectors())
    )

    save, saved = prepared.save_state, []

    def interrupted(folder, state):
        save(folder, state)
        saved.append(state.facts["steps"])
        if saved == [25]:
            raise KeyboardInterrupt

    monkeypatch.setattr(prepared, "save_state", interrupted)
    with pytest.raises(KeyboardInterrupt):
        nm.prepare(**job, output=broken, equilibration="0.15 ps")
    assert (broken / "system.pdb").read_text() == (ready / "system.pdb").read_text()
    nm.prepare(**job, output=broken, equilibration="0.15 ps")
    assert saved == [25, 50, 75, 75]
    assert np.array_equal(Prepared(broken).positions, Prepared(whole).positions)
    assert not np.array_equal(Prepared(ready).positions, Prepared(whole).positions)
    first, second = Chem.SDMolSupplier(str(whole / "poses.sdf"), removeHs=False)
    assert np.linalg.norm(places(second) - places(first), axis=1) == pytest.approx(5**0.5, abs=1e-2)
    assert Prepared(whole).rmsd(first) < 1.5


def test_sample_prepares_first_and_starts_a_chain_in_each_pose(tmp_path):
    poses = sdf_text(posed("c1ccccc1O"), posed("Cc1ccccc1"), posed("Cc1ccccc1", (0, 1, 0)))
    arguments = "--ligand", "2", "--budget", "4 min", "--threads", "1", "--output", tmp_path / "run"
    result = invoke("sample", *write_inputs(tmp_path, ligand=poses), *arguments)
    assert result.exit_code == 0, result.output
    assert "Cc1ccccc1, charge 0, 2 records" in (tmp_path / "run/prepared/preparation.txt").read_text()
    assert "type: dart" in (tmp_path / "run/plan.yaml").read_text()
    page = (tmp_path / "run/report.html").read_text()
    assert "The box had no equilibration when it was prepared" in page
    assert "to settle the site" in page
    seeds = json.loads((tmp_path / "run/sample.json").read_text())["notes"]["seed"]
    assert "the chains' starts are pose 1; pose 2." in seeds[0]


def test_other_settings_do_not_reuse_a_folder(job, ready):
    with pytest.raises(nm.NCMCError, match="prepared with another ph"):
        nm.prepare(**job, output=ready, ph=5)


def test_the_defaults_can_be_changed(job, tmp_path):
    changes = {"water": "TIP4P-Ew", "salt": 0, "ph": 3, "box_shape": "cube", "hydrogen_mass": "3 Da"}
    changes |= {
        "forcefield": "amber99sbildn.xml",
        "ligand_forcefield": "openff-2.0.0",
        "equilibration": "0.1 ps",
    }
    model = nm.prepare(**job | changes, output=tmp_path)
    found = Prepared(tmp_path)
    assert len(found.atoms("HOH")) == 4 * found.count("HOH")
    assert (found.count("NA"), found.count("CL")) == (
        0,
        1,
    )  # ASH frees +1; zinc +2, the ligand +1, the cofactor -3
    assert np.count_nonzero(plain_array(model.box)) == 3
    assert found.system.getParticleMass(found.atoms("LIG")[-1]) == 3 * openmm.unit.dalton
    gaps = found.energy_gaps(posed(LIGAND), forcefield="openff_unconstrained-2.0.0.offxml")
    assert max(gaps.values()) < TOLERANCE


def test_a_refusal_or_a_full_disk_leaves_nothing(job, tmp_path, monkeypatch):
    protein, ligand = write_inputs(tmp_path, ligand=moved(posed(), 50))
    assert invoke("prepare", protein, ligand, "--output", tmp_path / "ready").exit_code == 2
    assert not (tmp_path / "ready").exists()

    replacing = prepared.replacing

    def full(path):
        if path.name == "system.pdb":
            raise OSError(28, "No space left on device")
        return replacing(path)

    monkeypatch.setattr(prepared, "replacing", full)
    with pytest.raises(nm.NCMCError, match="No space left"):
        nm.prepare(**job, output=tmp_path / "ready")
    assert not list((tmp_path / "ready").glob("[!.]*"))


@pytest.mark.parametrize(
    ("protein", "ligands", "number", "cofactor"),
    [
        ("181l_only.pdb", "benzene_modifications.sdf", 2, None),
        ("eg5_protein.pdb", "eg5_ligands.sdf", 2, "eg5_cofactor.sdf"),
    ],
    ids=["t4l", "eg5"],
)
def test_a_real_complex(data, tmp_path, protein, ligands, number, cofactor):
    def molecule(file, index):
        return Chem.SDMolSupplier(str(data / "unprepared" / file), removeHs=False)[index]

    job = {
        "protein": data / "unprepared" / protein,
        "ligand": data / "unprepared" / ligands,
        "choose": number,
    }
    job |= {"cofactors": cofactor and data / "unprepared" / cofactor, "output": tmp_path}
    nm.prepare(**job)
    found = Prepared(tmp_path)
    assert found.charge() == pytest.approx(0, abs=1e-3)
    assert found.rmsd(molecule(ligands, number - 1)) < 1.5
    assert max(found.energy_gaps(molecule(ligands, number - 1)).values()) < TOLERANCE
    if cofactor:
        assert max(found.energy_gaps(molecule(cofactor, 0), "CF1").values()) < TOLERANCE
    nm.prepare(**job, equilibration="1 ps")  # a blow-up would be an error
    assert Prepared(tmp_path).rmsd(molecule(ligands, number - 1)) < 1.5
