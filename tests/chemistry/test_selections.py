from importlib.util import find_spec
from pathlib import Path

import mdtraj
import numpy as np
import parmed
import pytest

from ncmcmove.chemistry.loading import load
from ncmcmove.chemistry.selections import within
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.units import plain_array

T4L = Path(find_spec("openmmtools").origin).parent / "data" / "T4-lysozyme-L99A-implicit"


@pytest.fixture(scope="module")
def t4l():
    model = load(T4L / "complex.prmtop", T4L / "complex.crd")
    return Structure(model.topology, model.system, plain_array(model.positions))


def test_masks_agree_with_parmed(t4l):
    reference = parmed.amber.AmberParm(str(T4L / "complex.prmtop"), str(T4L / "complex.crd"))
    masks = ":TMP :111 :1-5,9@CA,C @1-10,20 :VAL&!@H= @C? :AS* @/S * !(:1-100|:TMP) :TMP<:5.0 (:TMP<@4)&!:TMP"
    for mask in masks.split():
        assert t4l.select(mask).tolist() == list(parmed.amber.AmberMask(reference, mask).Selected()), mask


def test_expressions_agree_with_mdtraj(t4l):
    reference = mdtraj.Topology.from_openmm(t4l.topology)
    for expression in [
        "all",
        "resname TMP and not element H",
        "resid 10 to 12 or index < 4",
        "residue 111 and sidechain",
        "resname VAL LEU and backbone",
        "name =~ 'C[GD][12]'",
        "mass > 20 and chainid 0",
        "rescode W",
    ]:
        assert t4l.select(expression).tolist() == reference.select(expression).tolist(), expression
    assert t4l.select("not protein").tolist() == t4l.select(":TMP").tolist()


def test_lists_are_sorted_unions(t4l):
    assert t4l.select([5, "@1-2", "index 1", np.int64(3), "7"]).tolist() == [0, 1, 3, 5, 7]


@pytest.mark.parametrize(
    ("selection", "message"),
    [
        (":TM", "empty.*Did you mean 'TMP'"),
        ("resname TMPP", "empty.*Did you mean 'TMP'"),
        (":111@CG11", "Did you mean 'CG1'"),
        (":999", "from 1 to 163"),
        ([":TMP", ":VLA"], "':VLA' is empty"),
        (99999, "out of range"),
        (-1, "counts from 0"),
        ("TMP", "Did you mean ':TMP'"),
        ("resnme TMP", "Did you mean 'resname'"),
        ("(:TMP", "Cannot read the Amber mask"),
        (":TMP<:near", "Cannot read the Amber mask"),
        ("@%CT", "atom type"),
        ("name =~ '['", "Cannot read"),
        ("name", "Cannot read"),
    ],
)
def test_mistakes_name_their_cause(t4l, selection, message):
    with pytest.raises(NCMCError, match=message):
        t4l.select(selection)


def test_python_is_not_a_selection(t4l, capsys):
    for text in ("print('ran')", "name == print('ran')"):
        with pytest.raises(NCMCError, match="Cannot read"):
            t4l.select(text)
    with pytest.raises(NCMCError, match=r"Cannot read|No atom there is named 're'"):  # by MDTraj's version
        t4l.select("name re")
    assert capsys.readouterr().out == ""


def test_select_one_lists_what_it_found(t4l):
    with pytest.raises(NCMCError, match="selects 2: :111@CG1, :111@CG2"):
        t4l.select_one(":111@CG?")


def test_distance_masks_need_positions(t4l):
    with pytest.raises(NCMCError, match="needs positions"):
        Structure(t4l.topology, t4l.system).select(":TMP<:5")
    assert len(t4l.select(":TMP<:5")) + len(t4l.select(":TMP>:5")) == t4l.n_atoms


def test_distances_see_through_a_triclinic_box():
    box = np.array([[2, 0, 0], [0.9, 2, 0], [-0.9, 0.9, 2]])
    positions = np.random.default_rng(1).uniform(-2, 2, (300, 3))
    shifts = np.mgrid[-4:5, -4:5, -4:5].reshape(3, -1).T @ box
    distances = np.linalg.norm(positions[:, None, None] - positions[:3, None] - shifts, axis=-1)
    np.testing.assert_array_equal(within(positions, box, np.arange(3), 0.6), distances.min(axis=(1, 2)) < 0.6)
