"""Resuming a run that began under other defaults."""

import pytest

import ncmcmove as nm

from helpers import toys


def sampler(folder, **soft):
    protocol = nm.Protocol(lambda_steps=4, **soft)
    moves = [nm.FlipMove(bond=(8, 9)), nm.TorsionMove(bond=(8, 9), protocol=protocol)]
    options = {"md_steps": 2, "moves_per_iteration": 2, "platform": "Reference", "progress": False}
    return nm.Sampler(toys.pocket(), moves, protocol=protocol, engine="local", output=folder, **options)


@pytest.mark.parametrize("began", [False, True])
def test_a_run_keeps_the_charges_that_it_began_with(tmp_path, began):
    sampler(tmp_path, soft_charges=began).run(1)
    resumed = sampler(tmp_path)
    assert resumed.iteration == 1
    assert [each.protocol.soft_charges for each in resumed.provider.repertoire.bound] == [began] * 2
    with pytest.raises(nm.NCMCError, match="soft_charges"):
        sampler(tmp_path, soft_charges=not began)
