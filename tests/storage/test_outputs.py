"""Trajectories, logs, restarts, reporters and frames of a switch, as other programs read them."""

import io

import MDAnalysis
import mdtraj
import numpy as np
import parmed
import pytest
from openmm import app

import ncmcmove as nm
from ncmcmove.chemistry.loading.coordinates import read_coordinates
from ncmcmove.core.units import plain_array

from helpers import toys
from helpers.butane import chain, finished, sampler
from helpers.folders import rows, velocities

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")


@pytest.mark.parametrize("box", [None, 3.0])
@pytest.mark.parametrize("kind", ["dcd", "xtc", "nc"])
def test_other_programs_open_a_resumed_trajectory(tmp_path, kind, box):
    options = {"trajectory": {"format": kind, "interval": 8, "atoms": [0, 2, 3]}, "output": tmp_path}
    finished(1, chain(box), **options)
    x = plain_array(finished(3, chain(box), **options).positions)[[0, 2, 3]]
    path, topology = tmp_path / f"trajectory.{kind}", tmp_path / "topology.pdb"
    frames, universe = mdtraj.load(path, top=topology), MDAnalysis.Universe(topology, path)
    assert frames.n_frames == len(universe.trajectory) == 10
    assert frames.xyz[-1] == pytest.approx(x, abs=1e-3)
    assert universe.trajectory[-1].positions == pytest.approx(10 * x, abs=1e-2)
    assert universe.trajectory[-1].time == pytest.approx(0.16, rel=1e-4)
    assert (frames.unitcell_lengths is None) if box is None else (frames.unitcell_lengths == box).all()
    assert [atom.name for atom in parmed.load_file(str(topology)).atoms] == ["C1", "C3", "C4"]
    if kind == "nc":
        assert parmed.load_file(str(path)).coordinates[-1] == pytest.approx(10 * x, abs=1e-4)


def test_the_restart_and_the_log_hold_the_last_state(tmp_path):
    model = toys.pocket("ewald")
    options = {"md_steps": 10, "moves_per_iteration": 0, "log_interval": 4, "platform": "Reference"}
    run = nm.Sampler(model, nm.FlipMove(bond=(8, 9)), output=tmp_path, trajectory=None, **options)
    run.run(2)
    assert not (tmp_path / "trajectory.dcd").exists()
    path, state = tmp_path / "restart.rst7", run.context.getState(getEnergy=True)
    ours, theirs = read_coordinates(path), parmed.load_file(str(path))
    assert toys.energy_of(toys.reference_context(model), ours.positions) == pytest.approx(
        state.getPotentialEnergy()._value, abs=1e-3
    )
    assert ours.velocities == pytest.approx(velocities(run), abs=1e-5)
    assert ours.box == pytest.approx(plain_array(model.box), abs=1e-6)
    assert theirs.coordinates[0] == pytest.approx(10 * ours.positions)
    assert mdtraj.load(path, top=tmp_path / "topology.pdb").xyz[0] == pytest.approx(ours.positions, abs=1e-5)
    universe = MDAnalysis.Universe(tmp_path / "topology.pdb", path, format="RESTRT")
    assert universe.atoms.positions == pytest.approx(10 * ours.positions, abs=1e-4)
    log = rows(tmp_path / "energies.csv")
    assert [int(row["step"]) for row in log] == [4, 8, 12, 16, 20]
    assert float(log[-1]["potential (kJ/mol)"]) == state.getPotentialEnergy()._value
    assert float(log[-1]["volume (nm^3)"]) == pytest.approx(2.4 * 2.3 * 2.2)


def test_openmm_reporters_see_the_md_and_change_nothing():
    text = io.StringIO()
    run = finished(3, reporters=[app.StateDataReporter(text, 15, step=True)], equilibration_steps=40)
    assert text.getvalue().split()[1:] == ["15", "30", "45", "60"]
    assert np.array_equal(velocities(run), velocities(finished(3, equilibration_steps=40)))


@pytest.mark.parametrize("engine", ["local", "openmm"])
def test_frames_of_a_switch_show_its_path_and_change_nothing(tmp_path, engine):
    options = {"engine": engine, "protocol": nm.Protocol.paper(lambda_steps=8, nprop=1)}
    run = finished(3, switch_frames={"frames": 5, "every": 2}, output=tmp_path, **options)
    assert [a.work for a in run.attempts] == [a.work for a in finished(3, **options).attempts]
    table, frames = (
        rows(tmp_path / "switches.csv"),
        mdtraj.load(tmp_path / "switches.dcd", top=tmp_path / "topology.pdb"),
    )
    assert [(row["iteration"], row["step"]) for row in table] == [(i, s) for i in "02" for s in "02468"]
    assert [float(table[k]["sterics"]) for k in (2, 4)] == [0, 1]
    assert float(table[4]["work"]) == pytest.approx(run.attempts[0].work)
    angles = np.degrees(mdtraj.compute_dihedrals(frames, [[0, 1, 2, 3]]))[:, 0]
    assert angles[[5, 9]] == pytest.approx([*run.attempts[6].start, *run.attempts[6].end], abs=0.01)


@pytest.mark.parametrize("engine", ["local", "openmm"])
def test_a_failed_switch_is_filmed_up_to_its_blow_up(tmp_path, engine):
    protocol = nm.Protocol(lambda_steps=400, timestep="100 fs")
    run = finished(1, protocol=protocol, engine=engine, switch_frames=True, output=tmp_path)
    table = rows(tmp_path / "switches.csv")
    assert run.attempts[0].outcome == table[-1]["outcome"] == "failed"
    assert 0 < int(table[-1]["step"]) < 400


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"trajectory": "movie.mp4"}, "must end in"),
        ({"trajectory": "../away.dcd"}, "must end in|plain name"),
        ({"trajectory": ["dcd", "trajectory.dcd"]}, "same file name"),
        ({"reporters": [print]}, "not an OpenMM reporter"),
        ({"wall_time": "10 ns"}, "on the clock"),
    ],
)
def test_a_mistake_is_named(changes, message):
    with pytest.raises(nm.NCMCError, match=message):
        sampler(**changes)
