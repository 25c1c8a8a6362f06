import gzip
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import openmm
import pytest
from openmm import app, unit

from ncmcmove.chemistry.loading import SystemOptions, load
from ncmcmove.chemistry.model import Model
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.units import plain, plain_array

T4L = Path(find_spec("openmmtools").origin).parent / "data" / "T4-lysozyme-L99A-implicit"
XYLENE = T4L / "ligand.prmtop", T4L / "ligand.crd"

# The FLEXIBLE branch is empty, as in some converted topologies.
WATER_ITP = """
[ defaults ]
1 2 yes 0.5 0.8333
[ atomtypes ]
OW 8 16.0 0.0 A 0.315 0.636
HW 1 1.008 0.0 A 0 0
[ moleculetype ]
SOL 2
[ atoms ]
1 OW 1 SOL OW 1 -0.834 16.0
2 HW 1 SOL HW1 1 0.417 1.008
3 HW 1 SOL HW2 1 0.417 1.008
#ifdef FLEXIBLE
#else
[ settles ]
1 1 0.09572 0.15139
[ exclusions ]
1 2 3
2 1 3
#endif
"""
WHOLE = np.array(
    [[2.95, 1, 1], [3.046, 1, 1], [2.926, 1.093, 1], [1, 1, 0.05], [1, 1, -0.046], [1.093, 1, 0.074]]
)


@pytest.fixture
def water(tmp_path):
    """Two waters in a 3 nm box, each broken across a face."""
    (tmp_path / "water.itp").write_text(WATER_ITP)
    (tmp_path / "water.top").write_text('#include "water.itp"\n[ system ]\nwater\n[ molecules ]\nSOL 2\n')
    rows = [
        f"{i // 3 + 1:5}SOL  {name:>5}{i + 1:5}{x:8.3f}{y:8.3f}{z:8.3f}"
        for i, (name, (x, y, z)) in enumerate(zip(["OW", "HW1", "HW2"] * 2, WHOLE % 3, strict=True))
    ]
    (tmp_path / "water.gro").write_text("\n".join(["water", "6", *rows, "3 3 3\n"]))
    return tmp_path / "water.top", tmp_path / "water.gro"


def nonbonded(model):
    return next(force for force in model.system.getForces() if isinstance(force, openmm.NonbondedForce))


def zipped(path, folder):
    target = folder / f"{path.name}.gz"
    target.write_bytes(gzip.compress(path.read_bytes()))
    return target


def test_periodic_defaults_whole_molecules_and_the_files_names(water):
    model = load(*water)
    assert nonbonded(model).getNonbondedMethod() == openmm.NonbondedForce.PME
    assert plain(nonbonded(model).getCutoffDistance()) == 1.0
    for box in (
        model.box,
        model.system.getDefaultPeriodicBoxVectors(),
        model.topology.getPeriodicBoxVectors(),
    ):
        np.testing.assert_allclose(plain_array(box), 3 * np.eye(3))
    np.testing.assert_allclose(plain_array(model.positions), WHOLE, atol=1e-12)
    assert Structure(model.topology, model.system).select(":SOL@HW1").tolist() == [1, 4]


def test_an_empty_flexible_branch_does_not_unbond_water(water, caplog):
    model = load(*water)
    assert (model.system.getNumConstraints(), nonbonded(model).getNumExceptions()) == (6, 6)
    assert "FLEXIBLE" in caplog.text
    (water[0].parent / "water.itp").write_text(WATER_ITP.split("#ifdef")[0])
    with pytest.raises(NCMCError, match="neither"):
        load(*water)


def test_gzipped_files_give_the_same_system(water, tmp_path):
    for files in (XYLENE, water):
        expected, model = load(*files), load(*(zipped(path, tmp_path) for path in files))
        assert openmm.XmlSerializer.serialize(model.system) == openmm.XmlSerializer.serialize(expected.system)
        np.testing.assert_array_equal(plain_array(model.positions), plain_array(expected.positions))


def test_options_as_text_or_objects():
    model = load(*XYLENE)
    assert (model.box, model.system.getNumConstraints()) == (None, 10)
    assert nonbonded(model).getNonbondedMethod() == openmm.NonbondedForce.NoCutoff
    model = load(*XYLENE, nonbonded_method=app.CutoffNonPeriodic, cutoff="12 A", constraints=None)
    assert plain(nonbonded(model).getCutoffDistance()) == pytest.approx(1.2)
    assert model.system.getNumConstraints() == 0
    model = load(*XYLENE, constraints="allbonds", hydrogen_mass="3 Da", implicit_solvent=app.OBC2)
    structure = Structure(model.topology, model.system)
    assert len(structure.constraints) == 18
    assert structure.masses[structure.is_hydrogen].tolist() == [3] * 10
    assert any("GB" in type(force).__name__ for force in model.system.getForces())


def test_paths_relative_to_a_folder(water):
    options = SystemOptions(topology="water.top", coordinates=water[1]).relative_to(water[0].parent)
    assert (options.topology, options.coordinates) == water
    assert SystemOptions.parse(options.to_dict()) == options


def test_mistakes_name_their_cause(water):
    top, gro = water
    (garbage := top.with_name("bad.gro")).write_text("title\n1\nnonsense\n")
    for files, options, message in [
        ((top.with_name("watr.top"), gro), {}, "does not exist. Did you mean 'water.top'"),
        ((XYLENE[0], gro), {}, "has 18 atoms.* has 6"),
        ((gro, top), {}, "topology first"),
        ((gro, gro), {}, "neither an Amber"),
        ((top, garbage), {}, "Cannot read .*bad.gro"),
        (water, {"cutoff": "2 nm"}, "at most 1.5 nm"),
        (water, {"cutoff": "0 nm"}, "positive"),
        (water, {"cutof": "1 nm"}, "Did you mean 'cutoff'"),
        (water, {"constraints": "HBond"}, "Did you mean 'HBonds'"),
        (water, {"switch_distance": "1.1 nm"}, "below cutoff"),
        (XYLENE, {"nonbonded_method": "PME"}, "needs a periodic box"),
        (XYLENE, {"hydrogen_mass": "9 Da"}, "negative mass"),
    ]:
        with pytest.raises(NCMCError, match=message):
            load(*files, **options)


def test_model_checks_what_it_is_given(water):
    model = load(*water)
    parts = model.topology, model.system
    box = [openmm.Vec3(*row) * unit.angstrom for row in 40 * np.eye(3)]
    np.testing.assert_allclose(plain_array(Model(*parts, model.positions, box).box), 4 * np.eye(3))
    for arguments, message in [
        ((*parts, WHOLE), "need a unit"),
        ((*parts, WHOLE[:5] * unit.nanometer), r"6 atoms.*\(5, 3\)"),
        ((*parts, np.full((6, 3), np.nan) * unit.nanometer), "not finite"),
        ((*parts, model.positions, np.zeros((3, 3)) * unit.nanometer), "box vectors"),
        ((*parts, model.positions, None, model.positions), "velocities need a unit"),
        ((app.Topology(), model.system, model.positions), "has 0 atoms"),
    ]:
        with pytest.raises(NCMCError, match=message):
            Model(*arguments)


def test_a_solvated_complex(data):
    model = load(data / "jnk1_ligand1/system.prmtop.gz", data / "jnk1_ligand1/system.rst7.gz")
    structure = Structure(model.topology, model.system, plain_array(model.positions), plain_array(model.box))
    assert structure.select_one(":LIG@C9") == 5954
    assert len(structure.select(":WAT")) == structure.is_water.sum() == structure.is_solvent.sum() - 2
    assert len(structure.select("(:LIG<:5.0)&!:WAT")) == 372
    assert model.velocities.shape == (51417, 3)
