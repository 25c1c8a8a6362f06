"""Which of a run's poses is the input file's.

It need not be the largest, nor the one that the run measures from, since a ligand can turn while it settles.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from ncmcmove.analysis.states import find_states


def _turn(points, onto):
    return Rotation.align_vectors(onto - onto.mean(axis=0), points - points.mean(axis=0))[0]


def input_pose(description, values, model):
    x = np.array(model.positions._value)
    start, pocket_start = np.array(description["start"]), np.array(description["pocket_start"])
    pocket = x[description["pocket"]]
    ligand = _turn(pocket, pocket_start).apply(x[description["atoms"]] - pocket.mean(axis=0))
    shift = ligand.mean(axis=0) + pocket_start.mean(axis=0) - start.mean(axis=0)
    states = find_states(description, values)
    return states.names[states.assign(np.array([[*_turn(start, ligand).as_rotvec(), *shift]]))[0]]
