"""Clusters of poses whose true shares are known. A shift of the whole ligand is its RMSD."""

import numpy as np
import pytest
from rdkit.ML.Cluster import Butina
from scipy.spatial.distance import pdist

from ncmcmove.analysis.states import POSE_RADIUS, find_states
from ncmcmove.chemistry.coordinates import Pose, describe_coordinate
from ncmcmove.chemistry.structure import Structure

from helpers import toys


def wells(*given):
    """Each is a place along x, a standard deviation along every axis, and a count."""
    rng = np.random.default_rng(1)
    return np.vstack([rng.normal([place, 0, 0], width, (count, 3)) for place, width, count in given])


def shares(shifts):
    model = toys.pocket("field")
    structure = Structure(model.topology, model.system, np.array(model.positions._value), model.box._value)
    description = describe_coordinate(structure, Pose("pose", structure, np.array(toys.LIGAND)))
    values = np.hstack([np.zeros_like(shifts), shifts])
    return (np.bincount(find_states(description, values).assign(values)) / len(values)).tolist()


def test_a_few_frames_between_two_poses_do_not_merge_them():
    shifts = wells((0, 0.02, 88), (0.1, 0.01, 4), (0.2, 0.02, 208))
    assert shares(shifts) == pytest.approx([0.7, 0.3], abs=0.01)
    by_most_neighbours = Butina.ClusterData(pdist(shifts), len(shifts), POSE_RADIUS, isDistData=True)
    assert len(by_most_neighbours[0]) > 0.98 * len(shifts)


def test_wells_that_are_closer_than_the_radius_are_one_pose():
    assert shares(wells((0, 0.02, 600), (0.065, 0.02, 60), (0.13, 0.02, 300))) == [1]


def test_one_broad_well_is_one_pose():
    assert shares(wells((0, 0.05, 1000))) == [1]


def test_the_largest_pose_comes_first_though_another_is_denser():
    assert shares(wells((0, 0.002, 120), (0.6, 0.05, 180))) == pytest.approx([0.6, 0.4])


def test_stray_frames_make_no_pose_and_one_frame_makes_one():
    assert shares(wells((0, 0.02, 297), (0.6, 0.02, 3))) == shares(wells((0, 0.02, 1))) == [1]
