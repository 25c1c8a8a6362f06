"""SMC whose walkers have pockets, and the paper's end states."""

import os
from unittest import mock

import numpy as np
import pytest
import yaml

import ncmcmove as nm
from ncmcmove.smc import coupling, sampler
from ncmcmove.smc.pocket_walkers import PocketOperations
from ncmcmove.smc.settings import SMCSettings
from ncmcmove.smc.walkers import Walker, WalkerOperations
from ncmcmove.storage.checkpoint import read_archive, write_archive

from helpers import toys
from helpers.commands import SYSTEM, invoke
from helpers.toys import KT
from validation import smc_checks

MOVES = [nm.SidechainMove(residues=":VAL"), nm.TorsionMove(bond=(8, 9), alchemical=9)]
BRIEF = smc_checks.OPTIONS | {
    "walkers": 6,
    "snapshots": 2,
    "equilibration_steps": 20,
    "timestep": "2 fs",
    "pocket": nm.Pocket(radius="0.9 nm", time="0.04 ps"),
    "lambdas": [0.3, 0.6, 0.9, 1],
    "ramp": True,
}


def operations_for(model, kind=PocketOperations, **options):
    settings = {"moves": MOVES, "temperature": "300 K", "platform": "Reference", "pocket": True} | options
    return kind(model, SMCSettings.parse(settings))


def frames(model):
    """The start, and a shaken one in which an atom of the group lies on a neighbour."""
    x = np.array(model.positions._value)
    shaken = x + np.random.default_rng(0).normal(0, 0.01, x.shape)
    overlapping = shaken.copy()
    overlapping[12:14] += shaken[5] - shaken[12] + 0.1
    return x, shaken, overlapping, None if model.box is None else np.array(model.box._value)


@pytest.mark.parametrize("ramp", [True, False], ids=["ramps", "steps"])
@pytest.mark.parametrize("fault", smc_checks.FAULTS)
@pytest.mark.slow
def test_weights_and_log_z_agree_with_quadrature_in_a_mobile_solvent(fault, ramp):
    rows = smc_checks.mobile_solvent(48 if ramp else 24, 6, fault, largest_errors=(0.08, 0.15), ramp=ramp)
    assert [row for row in rows if not row.passed] == []


@pytest.mark.parametrize("protocol", ["split", "unified"])
def test_the_target_is_the_energy_of_the_alchemical_system(protocol):
    model = toys.pocket("ewald")
    operations, (x, _, overlapping, box) = operations_for(model, protocol=protocol), frames(model)
    everything, values = np.arange(len(x)), np.array([0, 0.05, 0.5, 0.9, 1])
    known = np.array(
        [[operations.energies(Walker(-1, y, box), None, v)[0] for v in values] for y in (x, overlapping)]
    )
    assert operations.coupled(Walker(-1, overlapping, box), values) == pytest.approx(
        known[1] - known[1, 0], abs=0.01, rel=1e-5
    )
    changes = [operations.target_change(x, overlapping, box, everything, value) for value in values]
    assert changes == pytest.approx(known[1] - known[0], abs=0.01, rel=1e-5)


@pytest.mark.parametrize("solvent", ["vacuum", "field", "ewald", "switched"])
def test_the_target_ends_in_the_true_energy(solvent):
    """But for the group's share of the dispersion correction, which the last stage adds."""
    model = toys.pocket(solvent.replace("switched", "ewald"))
    model.system.getForce(0).setUseSwitchingFunction(solvent == "switched")
    model.system.getForce(0).setSwitchingDistance(0.5)
    operations, (_, x, _, box) = operations_for(model), frames(model)
    walker = Walker(-1, x, box)
    target = operations.energies(walker, None, 0.0)[0] + operations.coupled(walker, np.ones(1))[0]
    missing = toys.energy_of(toys.reference_context(model), x) / KT - target
    assert missing == pytest.approx(operations.mismatch(walker), abs=1e-4)
    assert (1e-3 < abs(missing) < 0.1) == (box is not None)


@pytest.mark.parametrize("couplings", [(0, 0, 0.5), (0.3, 0, 0.3), (1, 0, 1)])
def test_rough_energies_lack_only_the_charges_and_the_far_pairs(couplings, monkeypatch):
    model = toys.pocket("ewald")
    operations, (_, x, _, box) = operations_for(model), frames(model)
    group, terms, couplings = operations.group, operations._coupling, np.array(couplings)
    monkeypatch.setattr(coupling, "_ROUGH_CUTOFF", operations.engines.terms.cutoff)
    placed = np.repeat(x[None], 8, axis=0)
    placed[:, group.atoms] = group.conformers(x[group.atoms], box, 8, np.random.default_rng(0))
    known = [terms.energies(each, box, couplings[None])[0] for each in placed]
    assert np.ptp(known) > 0.1
    assert terms.rough_energies(x, box, group.moved, placed[:, group.moved], couplings) == pytest.approx(
        known
    )


def test_the_papers_end_state_is_that_of_openmmtools_in_direct_space():
    from openmmtools import alchemy

    model = toys.pocket("ewald")
    operations = operations_for(model, WalkerOperations, pocket=None, faded_terms="paper")
    _, x, _, box = frames(model)
    factory = alchemy.AbsoluteAlchemicalFactory(
        alchemical_pme_treatment="direct-space", disable_alchemical_dispersion_correction=True
    )
    region = alchemy.AlchemicalRegion(operations.group.alchemy.atoms.tolist(), annihilate_sterics=True)
    paper = nm.Model(model.topology, factory.create_alchemical_system(model.system, region), model.positions)
    true, theirs = (toys.energy_of(toys.reference_context(each), x) / KT for each in (model, paper))
    assert operations.beyond_paper(Walker(-1, x, box)) == pytest.approx(true - theirs, abs=1e-3)
    assert abs(true - theirs) > 0.1


def test_the_paper_leaves_an_improper_on():
    proper_and_improper = np.array([toys.CHI, (2, 1, 3, 0)])
    for terms, faded in ("all", [True, True]), ("paper", [True, False]):
        alchemy = operations_for(toys.pocket(), WalkerOperations, faded_terms=terms).group.alchemy
        assert alchemy.turns(proper_and_improper).tolist() == faded


def brief_run(**options):
    return nm.SMC(toys.pocket("ewald"), MOVES, **BRIEF | options).run()


def test_threads_and_a_resumed_run_give_the_same_walkers(tmp_path):
    serial, advance = brief_run(threads=1, faded_terms="paper"), sampler.advance_in_pockets

    def stop_in_the_third(population, *arguments):
        if len(population.stages) == 2:
            raise KeyboardInterrupt
        advance(population, *arguments)

    options = {"threads": 3, "output": tmp_path, "faded_terms": "paper"}
    with mock.patch.object(sampler, "_THREADED_FROM", 0):
        with (
            mock.patch.object(sampler, "advance_in_pockets", stop_in_the_third),
            pytest.raises(KeyboardInterrupt),
        ):
            brief_run(**options)
        resumed = brief_run(**options)
    assert np.array_equal(resumed.positions._value, serial.positions._value)
    assert nm.analyze(tmp_path).record.log_z == serial.log_z != serial.record.log_zs[0]
    assert all(stage.kept > 0 for stage in serial.record.stages[0][:-1])


def test_dask_gives_the_serial_result(dask_client):
    assert os.getpid() not in dask_client.run(os.getpid).values()
    # A ramp's work is summed in single precision.
    assert brief_run(scheduler=dask_client).log_z == pytest.approx(brief_run().log_z, abs=1e-4)


def test_a_run_that_was_stored_before_pockets_is_another_run(tmp_path):
    options = {"output": tmp_path, "md_steps": 2, "correlation": 0.5, "ramp": False}
    brief_run(pocket=None, **options)
    stored = read_archive(tmp_path / "repeat-001.npz")
    del stored["settings"]["pocket"]
    write_archive(tmp_path / "repeat-001.npz", stored)
    with pytest.raises(nm.NCMCError, match=r"different run.*pocket"):
        brief_run(**options)


def test_stuck_pockets_give_no_new_ancestors_and_no_error_bar():
    with mock.patch.object(PocketOperations, "_passes", lambda *_: False):
        result = brief_run(walkers=12, lambdas=[1], ramp=False)
    assert max(result.ancestors) <= 2
    assert "stretches" in result.analyze().verdict


def test_a_run_that_was_stored_before_ramps_goes_on_by_steps(tmp_path):
    first = brief_run(output=tmp_path, ramp=False)
    stored = read_archive(tmp_path / "repeat-001.npz")
    del stored["settings"]["ramp"]
    write_archive(tmp_path / "repeat-001.npz", stored)
    unsaid = {key: value for key, value in BRIEF.items() if key != "ramp"}
    with mock.patch.object(sampler, "read_force_field", side_effect=AssertionError("the folder decides")):
        again = nm.SMC(toys.pocket("ewald"), MOVES, output=tmp_path, repeats=2, **unsaid).run()
    assert again.record.log_zs[0] == first.log_z
    with pytest.raises(nm.NCMCError, match=r"different run.*ramp"):
        brief_run(output=tmp_path, ramp=True)


def test_a_ramp_that_blows_up_takes_its_walker_out():
    path = PocketOperations._path

    def fails_from_one_snapshot(operations, x, origin, ends, *rest):
        return None if ends[0] != ends[1] and origin % 2 else path(operations, x, origin, ends, *rest)

    with mock.patch.object(PocketOperations, "_path", fails_from_one_snapshot):
        first = brief_run(lambdas=[1e-9, 1]).record.stages[0][0]
    assert (first.kept, first.effective_size <= 3) == (0.5, True)


def test_a_pocket_changes_only_the_defaults_that_are_not_given():
    plain, given, stepped = (
        SMCSettings(moves=MOVES, conformers=7, **options)
        for options in ({"pocket": False}, {"pocket": {"time": "2 ps"}}, {"pocket": True, "ramp": False})
    )
    found = [
        (each.ramp, each.most_rounds, each.softcore_alpha, each.conformers)
        for each in (plain, given, stepped)
    ]
    assert found == [(False, 20, 0.5, 7), (True, 1, 0.2, 7), (False, 3, 0.5, 7)]
    assert plain.pocket is None
    assert given.pocket == given.pocket.replace(radius="7 angstrom", time="2 ps")
    assert stepped.pocket == given.pocket.replace(time="1 ps")
    with pytest.raises(nm.NCMCError, match="Only a pocket's stretches can ramp"):
        SMCSettings.parse({"moves": MOVES, "ramp": True})
    assert SMCSettings.parse(given.to_dict()).to_dict() == given.to_dict()


@pytest.mark.parametrize(
    ("solvent", "options", "message"),
    [
        ("implicit", {}, "does not model GBSAOBCForce"),
        ("vacuum", {"engine": "openmm"}, "needs the local engine"),
    ],
)
def test_a_pocket_that_cannot_serve_is_refused(solvent, options, message):
    with pytest.raises(nm.NCMCError, match=message):
        nm.SMC(toys.pocket(solvent), MOVES, pocket=True, **options)


def test_a_run_file_takes_a_pocket(tmp_path):
    settings = BRIEF | {"system": SYSTEM, "moves": [{"type": "torsion", "bond": [":2@CA", ":2@C"]}]}
    settings |= {"pocket": {"time": "0.04 ps"}, "final_steps": 2, "walkers": 3}
    (tmp_path / "job.yaml").write_text(yaml.safe_dump(settings))
    for _ in range(2):
        result = invoke("smc", tmp_path / "job.yaml")
        assert result.exit_code == 0, result.output
    assert invoke("report", tmp_path / "job-output").exit_code == 0
    assert nm.analyze(tmp_path / "job-output").to_dict()["stages"][0]["kept"] > 0


def test_a_run_file_that_leaves_ramp_out_goes_on_as_its_folder_began(tmp_path):
    settings = BRIEF | {"system": SYSTEM, "moves": [{"type": "torsion", "bond": [":2@CA", ":2@C"]}]}
    settings |= {"pocket": {"radius": "3 angstrom"}, "walkers": 2, "lambdas": [1], "snapshots": 1}
    del settings["ramp"]
    for added in {"ramp": False}, {}:
        (tmp_path / "job.yaml").write_text(yaml.safe_dump(settings | added))
        result = invoke("smc", tmp_path / "job.yaml")
        assert result.exit_code == 0, result.output
    stored = yaml.safe_load((tmp_path / "job-output" / "settings.yaml").read_text())
    assert (stored["ramp"], stored["softcore_alpha"]) == (False, 0.5)
