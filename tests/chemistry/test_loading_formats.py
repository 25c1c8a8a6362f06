"""Each input format gives the energy that OpenMM's own reader gives."""

import gzip
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import openmm
import parmed
import pytest
from openmm import app, unit
from scipy.io import netcdf_file

from ncmcmove.chemistry.loading import SystemOptions, load
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.units import plain, plain_array

from helpers.inputs import INPUTS

ALANINE = Path(find_spec("openmmtools").origin).parent / "data/alanine-dipeptide-gbsa/alanine-dipeptide"
PRMTOP, CRD, PDB = (ALANINE.with_suffix(suffix) for suffix in (".prmtop", ".crd", ".pdb"))
PME = {"nonbondedMethod": app.PME, "constraints": app.HBonds}
BOX = ["25 angstrom", "26 angstrom", "2.7 nm"]
WATERS = np.array(
    [[1, 1, 1], [1.96, 1, 1], [0.76, 1.93, 1], [4, 1, 2], [4, 1, 2.96], [4.93, 1, 1.76]]
)  # angstrom
WATER_NAMES = ["OH2", "H1", "H2"] * 2
WATER_RTF = "* water\n*\n36 1\nMASS 1 HT 1.008 H\nMASS 2 OT 15.9994 O\nEND\n"
WATER_PRM = """* water
*
BONDS
OT HT 450.0 0.9572
ANGLES
HT OT HT 55.0 104.52
NONBONDED
HT 0.0 -0.046 0.2245
OT 0.0 -0.1521 1.7682
END
"""


def context_of(system, positions):
    context = openmm.Context(
        system, openmm.VerletIntegrator(0.001), openmm.Platform.getPlatformByName("Reference")
    )
    context.setPositions(positions)
    return context


def energy(system, positions):
    return plain(context_of(system, positions).getState(getEnergy=True).getPotentialEnergy())


def assert_same(model, system, positions, rel=1e-9):
    assert model.system.getNumConstraints() == system.getNumConstraints()
    assert energy(model.system, model.positions) == pytest.approx(energy(system, positions), rel=rel)


def save(item, path):
    text = openmm.XmlSerializer.serialize(item).encode()
    path.write_bytes(gzip.compress(text) if path.suffix == ".gz" else text)
    return path


@pytest.fixture
def charmm(tmp_path):
    """Two waters: the PSF, the coordinates and the parameter files."""
    atoms, rows = [], []
    for index, (name, (x, y, z)) in enumerate(zip(WATER_NAMES, WATERS, strict=True)):
        kind, residue = "OT -0.834 15.9994" if name == "OH2" else "HT 0.417 1.008", index // 3 + 1
        atoms.append(f"{index + 1:8} SOLV {residue} TIP3 {name} {kind} 0")
        rows.append(f"{index + 1:5}{residue:5} TIP3 {name:4}{x:10.5f}{y:10.5f}{z:10.5f} SOLV {residue}  0.0")
    sections = ["PSF", "1 !NTITLE\n* water", "\n".join(["6 !NATOM", *atoms]), "4 !NBOND\n1 2 1 3 4 5 4 6"]
    sections += [
        "2 !NTHETA\n2 1 3 5 4 6",
        *(f"0 !{name}\n" for name in ("NPHI", "NIMPHI", "NDON", "NACC", "NNB")),
    ]
    (tmp_path / "w.psf").write_text("\n\n".join([*sections, "1 0 !NGRP\n0 0 0", ""]))
    (tmp_path / "w.crd").write_text("\n".join(["* water", "*", "    6", *rows, ""]))
    (tmp_path / "w.rtf").write_text(WATER_RTF)
    (tmp_path / "w.prm").write_text(WATER_PRM)
    (tmp_path / "w.prm.gz").write_bytes(gzip.compress(WATER_PRM.encode()))
    return tmp_path / "w.psf", tmp_path / "w.crd", [tmp_path / "w.prm.gz", tmp_path / "w.rtf"]


def test_charmm_from_a_run_files_section(charmm, tmp_path):
    section = {"topology": "w.psf", "coordinates": "w.crd", "parameters": ["w.prm.gz", "w.rtf"], "box": BOX}
    options = SystemOptions.parse(section).relative_to(tmp_path)
    assert SystemOptions.parse(options.to_dict()) == options
    model = options.load()
    psf = app.CharmmPsfFile(str(charmm[0]))
    psf.setBox(2.5, 2.6, 2.7)
    parameters = app.CharmmParameterSet(str(tmp_path / "w.rtf"), str(tmp_path / "w.prm"))
    assert_same(model, psf.createSystem(parameters, **PME), WATERS / 10)
    assert Structure(model.topology, model.system).select(":TIP3@OH2").tolist() == [0, 3]
    model = options.replace(implicit_solvent="GBn2").load()
    psf = app.CharmmPsfFile(str(charmm[0]))  # with no box, which must make no difference
    system = psf.createSystem(parameters, constraints=app.HBonds, implicitSolvent=app.GBn2)
    assert_same(model, system, WATERS / 10)


def test_water_without_a_box_is_a_droplet_only_on_request(charmm):
    with pytest.raises(NCMCError, match=r"2 waters.*Give box"):
        load(*charmm[:2], parameters=charmm[2])
    assert load(*charmm[:2], parameters=charmm[2], nonbonded_method="NoCutoff").box is None


def test_the_forms_of_a_box():
    skewed = np.array([[3, 0, 0], [0, 3, 0], [1, 0, np.sqrt(8)]])
    angles = ["90 degrees", np.arccos(1 / 3) * unit.radian, "90 deg"]
    for box, expected in [
        (openmm.Vec3(30, 40, 50) * unit.angstrom, np.diag([3, 4, 5])),
        (["3 nm"] * 3 + angles, skewed),
        (skewed * unit.nanometer, skewed),
        ([[f"{length} nm" for length in row] for row in skewed + np.outer([0, 0, 1], skewed[0])], skewed),
    ]:
        options = SystemOptions(topology=PRMTOP, coordinates=CRD, box=box)
        assert SystemOptions.parse(options.to_dict()) == options
        np.testing.assert_allclose(plain_array(options.load().box), expected, atol=1e-9)


@pytest.mark.parametrize("leapfrog", [True, False])
def test_a_charmm_restart_with_a_skewed_box(charmm, tmp_path, leapfrog):
    def block(title, rows):
        lines = ["".join(f"{number:22.15E}" for number in row).replace("E", "D") for row in rows]
        return "\n".join([f" !{title}", *lines, ""])

    shape = np.array([[30, -2, -1], [-2, 31, 0.5], [-1, 0.5, 32]])
    blocks = [
        "REST    37     1  TRIC\n",
        block("CRYSTAL PARAMETERS", shape[np.tril_indices(3)].reshape(2, 3)),
        " !NATOM,NPRIV,NSTEP,NSAVC,NSAVV,JHSTRT\n 6 0 0 0 0 0\n\n !ENERGIES and STATISTICS\n",
        block("XOLD, YOLD, ZOLD", WATERS if leapfrog else WATERS + 0.01),
        block("VX, VY, VZ", WATERS * 0.04888821),  # in angstroms per AKMA time unit
        block("X, Y, Z", WATERS / 1000 if leapfrog else WATERS),
    ]
    (restart := tmp_path / "w.rst").write_text("\n".join(blocks))
    model = load(charmm[0], restart, parameters=charmm[2])
    box, positions = plain_array(model.box), plain_array(model.positions)
    np.testing.assert_allclose(box @ box.T, shape @ shape / 100, atol=1e-9)
    np.testing.assert_allclose(positions @ np.linalg.inv(box), WATERS @ np.linalg.inv(shape), atol=1e-9)
    np.testing.assert_allclose(plain_array(model.velocities), positions, rtol=1e-5)


def test_a_netcdf_restart_under_any_suffix(tmp_path):
    positions = plain_array(load(PRMTOP, CRD).positions)
    velocities = np.random.default_rng(1).normal(size=positions.shape)
    with netcdf_file(tmp_path / "restart.gro", "w", version=2) as file:
        file.createDimension("atom", len(positions))
        file.createDimension("spatial", 3)
        file.createVariable("coordinates", "d", ("atom", "spatial"))[:] = 10 * positions
        file.createVariable("velocities", "d", ("atom", "spatial"))[:] = 10 * velocities / 20.455
        file.variables["velocities"].scale_factor = 20.455
        file.createVariable("cell_lengths", "d", ("spatial",))[:] = [30, 40, 50]
        file.createVariable("cell_angles", "d", ("spatial",))[:] = [90, 90, 90]
    model = load(PRMTOP, tmp_path / "restart.gro")
    np.testing.assert_allclose(plain_array(model.positions), positions)
    np.testing.assert_allclose(plain_array(model.velocities), velocities, rtol=1e-6)
    np.testing.assert_allclose(plain_array(model.box), np.diag([3, 4, 5]), atol=1e-9)


def test_an_amber_restart_may_have_a_title_like_charmms(tmp_path):
    (starred := tmp_path / "a.crd").write_text("* title\n" + CRD.read_text().split("\n", 1)[1])
    np.testing.assert_array_equal(*(plain_array(load(PRMTOP, file).positions) for file in (starred, CRD)))


def test_pdb_and_mmcif_with_implicit_solvent(tmp_path):
    pdb = app.PDBFile(str(PDB))
    system = app.ForceField("amber99sb.xml", "implicit/obc2.xml").createSystem(
        pdb.topology, constraints=app.HBonds
    )
    pdb.topology.setUnitCellDimensions([3, 3, 3])  # a crystal's cell must not bring PME
    with (tmp_path / "a.cif").open("w") as file:
        app.PDBxFile.writeFile(pdb.topology, pdb.positions, file)
    assert_same(
        load(tmp_path / "a.cif", forcefield=["amber99sb.xml", "implicit/obc2.xml"]), system, pdb.positions
    )
    assert_same(load(PDB, forcefield="amber99sb.xml", implicit_solvent="OBC2"), system, pdb.positions)


def test_four_point_water_gains_its_sites(tmp_path):
    topology = app.Topology()
    chain = topology.addChain()
    for _ in range(2):
        residue = topology.addResidue("HOH", chain)
        for name in ("O", "H1", "H2"):
            topology.addAtom(name, app.Element.getBySymbol(name[0]), residue)
    topology.setUnitCellDimensions([3, 3, 3])
    app.PDBFile.writeFile(topology, (WATERS - 1.5) % 30, str(tmp_path / "w.pdb"))  # broken across the box
    (tmp_path / "own.xml").write_text((Path(app.__file__).parent / "data/tip4pew.xml").read_text())
    model = SystemOptions(topology="w.pdb", forcefield=["own.xml"]).relative_to(tmp_path).load()
    assert Structure(model.topology, model.system).is_virtual.tolist() == [False, False, False, True] * 2
    context = context_of(model.system, model.positions)
    context.computeVirtualSites()
    state = context.getState(getPositions=True)
    np.testing.assert_allclose(plain_array(state.getPositions()), plain_array(model.positions), atol=1e-9)
    again = load(tmp_path / "w.pdb", save(state, tmp_path / "state.xml"), forcefield="tip4pew.xml")
    assert_same(again, model.system, model.positions)


def test_a_serialised_dodecahedron_keeps_its_own_vectors(tmp_path):
    model = load(INPUTS / "interchange-virtual-sites/opc.xml", INPUTS / "interchange-virtual-sites/opc.pdb")
    box = 3.360931370185268 * np.array([[1, 0, 0], [0, 1, 0], [0.5, 0.5, 0.5**0.5]])
    vectors = [openmm.Vec3(*row) for row in box.tolist()] * unit.nanometer
    model.system.setDefaultPeriodicBoxVectors(*vectors)
    model.topology.setPeriodicBoxVectors(vectors)
    (tmp_path / "a.xml").write_text(openmm.XmlSerializer.serialize(model.system))
    app.PDBFile.writeFile(model.topology, model.positions, str(tmp_path / "a.pdb"))
    np.testing.assert_array_equal(load(tmp_path / "a.xml", tmp_path / "a.pdb").box._value, box)


def test_a_serialised_system_and_state(tmp_path):
    built = load(PRMTOP, PDB, box=BOX, hydrogen_mass="3 Da")
    xml = save(built.system, tmp_path / "system.xml.gz")
    options = SystemOptions(topology=xml.name, coordinates=PDB).relative_to(tmp_path)
    model = SystemOptions.parse(options.to_dict()).load()
    assert openmm.XmlSerializer.serialize(model.system) == openmm.XmlSerializer.serialize(built.system)
    assert_same(model, built.system, built.positions)

    context = context_of(built.system, plain_array(built.positions) + 0.1)
    context.setPeriodicBoxVectors(*3 * np.eye(3))
    context.setVelocities(np.ones((22, 3)))
    state = save(context.getState(getPositions=True, getVelocities=True), tmp_path / "state.xml")
    for model in (load(xml, state, structure=PDB), load(PRMTOP, state)):
        np.testing.assert_allclose(plain_array(model.positions), plain_array(built.positions) + 0.1)
        np.testing.assert_allclose(plain_array(model.box), 3 * np.eye(3))
        np.testing.assert_allclose(plain_array(model.velocities), 1)
    vacuum = context_of(load(PRMTOP, CRD).system, built.positions).getState(getPositions=True)
    assert load(PRMTOP, save(vacuum, state)).box is None


@pytest.mark.parametrize("model", ["OBC2", "GBn2"])
def test_gromacs_has_ambers_solvation_energy(tmp_path, model):
    parmed.load_file(str(PRMTOP)).save(str(top := tmp_path / "a.top"))
    solvation = []
    for files, options in [((top, PDB), {}), ((PDB,), {"forcefield": "amber96.xml"})]:
        wet, dry = load(*files, **options, implicit_solvent=model), load(*files, **options)
        solvation.append(energy(wet.system, wet.positions) - energy(dry.system, dry.positions))
    assert solvation[0] == pytest.approx(solvation[1], rel=1e-5)
    assert solvation[0] < -20


def test_mistakes_name_their_cause(charmm, tmp_path):
    psf, crd, parameters = charmm
    built = load(PRMTOP, CRD, box=BOX)
    xml = save(built.system, tmp_path / "system.xml")
    empty = save(context_of(built.system, built.positions).getState(), tmp_path / "state.xml")
    for files, options, message in [
        ((psf, crd), {}, "give parameters"),
        ((psf, crd), {"parameters": parameters[1]}, "parameters do not cover"),
        ((psf, crd), {"parameters": [crd]}, "must end in"),
        ((psf,), {"parameters": parameters}, "give coordinates"),
        ((PRMTOP, CRD), {"parameters": parameters}, "parameters needs a CHARMM PSF"),
        ((PRMTOP, CRD), {"box": [3, 3, 3]}, "box: .*no unit"),
        ((PRMTOP, CRD), {"box": "3 nm"}, "three lengths"),
        ((PRMTOP, CRD), {"box": BOX + ["130 deg"] * 3}, "No box has"),
        ((PRMTOP, CRD), {"box": BOX, "implicit_solvent": "HCT", "nonbonded_method": "PME"}, "cannot be used"),
        ((PRMTOP, empty), {}, "without positions"),
        ((PDB,), {}, "Give forcefield"),
        ((PDB,), {"forcefield": "amber14-al.xml"}, "Did you mean 'amber14-all.xml'"),
        ((PDB,), {"forcefield": "tip3p.xml"}, "does not cover.*ACE"),
        ((PDB,), {"forcefield": ["amber96.xml", "amber96_obc.xml"], "implicit_solvent": "HCT"}, "already"),
        ((xml, PDB), {"constraints": "HBonds", "cutoff": "1 nm"}, "constraints, cutoff cannot apply"),
        ((xml, PDB), {"box": ["1.5 nm"] * 3}, "more than half"),
        ((xml, CRD), {}, "does not name its atoms"),
    ]:
        with pytest.raises(NCMCError, match=message):
            load(*files, **options)


def test_charmm36(data):
    folder = data / "force_fields"
    psf, crd, *parameters = (
        str(folder / name)
        for name in ("ala3_solv.psf", "ala3_solv.crd", "par_all36_prot.prm", "toppar_water_ions.str")
    )
    box = [3.271195, 3.299596, 3.300715] * unit.nanometer
    reference = app.CharmmPsfFile(psf)
    reference.setBox(*box)
    system = reference.createSystem(app.CharmmParameterSet(*parameters), **PME)
    assert_same(load(psf, crd, parameters=parameters, box=box), system, app.CharmmCrdFile(crd).positions)


@pytest.mark.parametrize("rule", [1, 2, 3])
def test_gromacs_combination_rules(data, rule):
    top, gro = (
        str(data / "force_fields" / name) for name in (f"apgr.nbfix.pairs.comb{rule}.top", "apgr.gro")
    )
    frame = app.GromacsGroFile(gro)
    reference = app.GromacsTopFile(top, periodicBoxVectors=frame.getPeriodicBoxVectors())
    assert_same(load(top, gro), reference.createSystem(**PME), frame.positions)
    vacuum = app.GromacsTopFile(top).createSystem(constraints=app.HBonds)  # a reader is right only once
    assert_same(load(top, gro, nonbonded_method="NoCutoff"), vacuum, frame.positions)
    wet = load(top, gro, implicit_solvent="OBC2")
    assert energy(wet.system, wet.positions) < energy(vacuum, frame.positions) - 100


def test_a_small_box_shortens_only_the_default_cutoff(caplog):
    forces = load(PRMTOP, CRD, box=["1.6 nm"] * 3).system.getForces()
    assert [plain(f.getCutoffDistance()) for f in forces if isinstance(f, openmm.NonbondedForce)] == [0.76]
    assert "using 0.76 nm" in caplog.text
    with pytest.raises(NCMCError, match=r"at most 0\.8 nm"):
        load(PRMTOP, CRD, box=["1.6 nm"] * 3, cutoff="1 nm")


def test_a_truncated_octahedron_with_virtual_sites(data):
    prmtop, inpcrd = (str(data / f"force_fields/peptide_with_tip4p.{end}") for end in ("prmtop", "inpcrd"))
    frame = app.AmberInpcrdFile(inpcrd)
    reference = app.AmberPrmtopFile(prmtop, periodicBoxVectors=frame.boxVectors)
    assert_same(load(prmtop, inpcrd), reference.createSystem(nonbondedCutoff=0.506, **PME), frame.positions)
