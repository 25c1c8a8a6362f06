"""Where the chains start."""

import pickle

import numpy as np
from openmm import unit

import ncmcmove as nm
from ncmcmove.drivers.chain_slots import core_slot
from ncmcmove.workflow.crew import Crew
from ncmcmove.workflow.seed import seed
from ncmcmove.workflow.targets import Target
from ncmcmove.workflow.workshop import Kit

from helpers import toys


def seeded(model, move, positions, count, folder):
    with Crew(1, None) as crew:
        crew.kit = Kit("seeding", pickle.dumps(model), {}, 1, folder, [core_slot("Reference", {}, 1)])
        target = Target(move, ("the target",), "named")
        bench = {"moves": [move], "moves_per_iteration": 0, "md_steps": 2000}
        return seed(crew, [target], bench, [(positions, None)], count, 60)


def test_a_ligand_that_has_left_its_poses_is_put_back_in_each_and_kept_there(tmp_path):
    """The poses are so small that dynamics leaves them at once."""
    poses = np.array([[[1.5, 0, 0]], [[0, 0, 0]]])
    move = nm.DartMove(ligand=":LIG", poses=poses * unit.nanometer, radius="0.02 nm")
    model = toys.atom_in_two_wells(1.5)
    model.system.setParticleMass(0, 300)  # a whole ligand's; one carbon drifts off within the switch
    model = nm.Model(model.topology, model.system, poses[1] * unit.nanometer)
    starts, notes = seeded(model, move, np.array([[0.0, 0.1, 0]]), 2, tmp_path)
    assert np.linalg.norm([x for x, _ in starts] - poses, axis=2).max() < 0.02
    assert notes == ["the target: the chains' starts are pose 1; pose 2."]
