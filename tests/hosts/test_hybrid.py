"""Names and moves for a hybrid of two ligands."""

import numpy as np

import ncmcmove as nm
from ncmcmove.chemistry.packing import pack_topology, unpack_topology
from ncmcmove.hosts import hybrid

from helpers import toys


def test_the_side_chains_that_touch_a_ligand_get_moves(monkeypatch):
    model = toys.pocket()
    x = np.array(model.positions._value)
    end = hybrid.EndState(
        nm.Structure(model.topology, model.system), toys.LIGAND, "", {k: k for k in range(22)}
    )
    monkeypatch.setattr(hybrid, "find_rotors", lambda *_: [])
    hybrid.name_ligands(model.topology, end, end)
    topology = unpack_topology(pack_topology(model.topology))
    assert hybrid.find_moves(nm.Structure(topology, model.system, x), [end]) == []
    x[list(toys.LIGAND), 0] -= 0.3
    structure = nm.Structure(topology, model.system, x)
    (move,) = hybrid.find_moves(structure, [end])
    assert [each.label for each in move.proposals(structure)] == ["sidechain VAL1 chi1"]
    assert structure.select(":LIG@O4").tolist() == [10]
