"""No exploded switch passes."""

import math

import numpy as np
import pytest

import ncmcmove as nm
from ncmcmove.ncmc import switch as switches
from ncmcmove.ncmc.shadow_work import shadow_work_limit

from helpers import toys
from helpers.sites import make_site
from helpers.toys import KT

FLIP = nm.FlipMove(bond=(8, 9))  # its atoms are heavy, so it takes 8 fs to make an error worth measuring


def candidates(model, move, protocol, count, engine="local"):
    provider = nm.MoveProvider(
        model.topology,
        model.system,
        move,
        protocol=protocol,
        engine=engine,
        positions=model.positions,
        box=model.box,
    )
    switch, engine, *_ = provider.repertoire.prepare(("Reference", {}), {})[0]
    x, box = provider.structure.positions, provider.structure.box
    site = switch.place(engine, x, box, KT, np.random.default_rng(0))
    return [switch.run(site, x, box, KT, np.random.default_rng(seed)) for seed in range(count)]


@pytest.mark.parametrize("engine", ["local", "openmm"])
def test_what_is_measured_in_passing_is_what_would_be_counted(engine):
    protocol = nm.Protocol(lambda_steps=100, timestep="8 fs", friction="20/ps")
    plain, counted = (
        candidates(toys.pocket(), FLIP, protocol.replace(shadow_work=on), 10, engine) for on in (False, True)
    )
    expected = np.array([each.shadow_work for each in counted])
    assert np.abs(expected).max() > 0.3
    assert [b.work - a.work for a, b in zip(plain, counted, strict=True)] == pytest.approx(expected, abs=0.02)
    assert [each.shadow_work for each in plain] == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("engine", ["local", "openmm"])
def test_the_way_back_has_the_same_shadow_work_with_the_other_sign(engine):
    model, protocol = toys.pocket(), nm.Protocol(lambda_steps=60, timestep="8 fs", friction="0/ps")
    site, rng = make_site(model, [10, 11], None, protocol, engine=engine), np.random.default_rng(1)
    x, (outward, inward) = toys.positions_of(toys.reference_context(model)), protocol.legs()
    out = site.leg(x, switches.thermal_velocities(site.masses, KT, rng), outward, KT, rng)
    back = site.leg(out.positions, -out.velocities, inward, KT, rng)
    assert abs(out.shadow_work) > 0.1
    assert back.shadow_work == pytest.approx(-out.shadow_work, abs=0.01)


@pytest.mark.parametrize("counted", [False, True])
def test_a_switch_fails_past_the_limit_either_way_but_a_relaxation_does_not(monkeypatch, counted):
    monkeypatch.setattr(switches, "shadow_work_limit", lambda *_: 0.05)
    protocol = nm.Protocol(lambda_steps=40, timestep="8 fs", shadow_work=counted)
    flips = candidates(toys.pocket(), FLIP, protocol, 200)
    sides = {(np.sign(each.shadow_work) * (abs(each.shadow_work) > 0.05), each.status) for each in flips}
    assert sides == {(-1, "failed"), (0, "finished"), (1, "failed")}
    relaxations = candidates(toys.pocket(), nm.RelaxMove(steps=40, site=":LIG"), protocol, 20)
    assert {each.status for each in relaxations} == {"finished"}
    assert max(abs(each.shadow_work) for each in relaxations) > 0.05


@pytest.mark.parametrize("protocol", [nm.Protocol(), nm.Protocol.paper(), nm.Protocol(lambda_steps=20000)])
def test_the_limit_is_at_most_25_kt_for_a_few_hundred_atoms(protocol):
    assert shadow_work_limit(protocol, protocol.steps, 500) <= 25 < shadow_work_limit(protocol, 1000, 5000)


def test_sound_switches_of_a_few_hundred_atoms_at_4_fs_do_not_fail(data, monkeypatch):
    """The control allows nothing for the heat of fresh velocities."""
    folder = data / "cdk2_ligand4"
    model = nm.load(folder / "system.prmtop.gz", folder / "system.rst7.gz")
    freeze = nm.Freeze(radius="5 angstrom", solvent="mobile", follow=True)
    move = nm.FlipMove(bond=(":LIG@C3", ":LIG@C6"), freeze=freeze)
    protocol = nm.Protocol(lambda_steps=500, timestep="4 fs", hydrogen_mass="3 dalton", friction="5/ps")

    def failed():
        return sum(each.status == "failed" for each in candidates(model, move, protocol, 10))

    assert failed() == 0
    monkeypatch.setattr("ncmcmove.ncmc.shadow_work._PER_ATOM_HEATED", 0)
    assert failed() >= 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("step", "sound"),
    [
        ({}, 10),
        ({"timestep": "4 fs", "hydrogen_mass": "3 Da"}, 20),
        ({"timestep": "6 fs", "hydrogen_mass": "3 Da", "substeps": 3}, 20),
    ],
    ids=["2 fs", "4 fs", "6 fs"],
)
def test_no_collapsed_switch_passes_in_cdk2(data, monkeypatch, step, sound):
    folder = data / "cdk2_ligand4"
    model = nm.load(folder / "system.prmtop.gz", folder / "system.rst7.gz")
    protocol = nm.Protocol(
        lambda_steps=400,
        sterics=(0.2 + 0.8 * np.linspace(1, 0, 11) ** 2).round(3).tolist(),
        electrostatics=[[0, 1], [0.9, 0], [1, 0]],
        soft_charges=False,
        **step,
    )

    def exploded_passes():
        found = candidates(model, nm.SidechainMove(residues=":120", chis=[1], biased=False), protocol, 2000)
        return sum(
            math.exp(-max(c.work, 0)) for c in found if c.status == "finished" and abs(c.shadow_work) > sound
        )

    assert exploded_passes() < 0.01
    monkeypatch.setattr(switches, "shadow_work_limit", lambda *_: math.inf)
    assert exploded_passes() > 1
