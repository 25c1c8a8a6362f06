"""Small inputs in other force fields, on both engines."""

import numpy as np
import openmm
import pytest

import ncmcmove as nm
from ncmcmove.chemistry.structure import Structure
from ncmcmove.engines.forcefield import read_force_field
from ncmcmove.moves import Frame
from ncmcmove.moves.turn import Turn

from helpers import toys
from helpers.sites import ON, energy, make_site

INPUTS = {
    "charmm": (":2@CA", ":2@CB"),
    "comb1": (":4@CG", ":4@CD"),
    "comb2": (":4@CG", ":4@CD"),
    "comb3": (":4@CG", ":4@CD"),
    "tip4p": (":1@CA", ":1@CB"),
    "tip4p, wide box": (":1@CA", ":1@CB"),
}


class SmallTurn(Turn):
    def choose(self, frame, rng):
        return rng.uniform(-0.1, 0.1)


class Nudge(nm.TorsionMove):
    """Mostly accepted, so that a few attempts reach the true energy."""

    def proposals(self, structure):
        return [SmallTurn("nudge", structure, rotor) for rotor in self.rotors(structure)]


@pytest.fixture(scope="module", params=INPUTS)
def case(request, data):
    folder, name = data / "force_fields", request.param
    if name == "charmm":
        parameters = [folder / "par_all36_prot.prm", folder / "toppar_water_ions.str"]
        box = ["32.71195 angstrom", "32.99596 angstrom", "33.00715 angstrom"]
        model = nm.load(folder / "ala3_solv.psf", folder / "ala3_solv.crd", parameters=parameters, box=box)
    elif name.startswith("tip4p"):
        box = None if name == "tip4p" else ["3.5 nm"] * 3
        model = nm.load(folder / "peptide_with_tip4p.prmtop", folder / "peptide_with_tip4p.inpcrd", box=box)
    else:
        model = nm.load(
            folder / f"apgr.nbfix.pairs.{name}.top", folder / "apgr.gro", nonbonded_method="NoCutoff"
        )
    context = toys.reference_context(model, engine="openmm")
    openmm.LocalEnergyMinimizer.minimize(context, maxIterations=10)
    positions = context.getState(getPositions=True).getPositions(asNumpy=True)
    return nm.Model(model.topology, model.system, positions), nm.TorsionMove(bond=INPUTS[name])


def test_the_local_engine_models_every_force(case):
    assert read_force_field(case[0].system).unmodelled == []


@pytest.mark.parametrize("engine", ["local", pytest.param("openmm", marks=pytest.mark.slow)])
def test_a_move_runs_with_a_small_correction(case, engine):
    model, move = case
    provider = nm.MoveProvider(
        model.topology,
        model.system,
        Nudge(bond=move.bond),
        protocol=nm.Protocol(lambda_steps=16, sterics=[1, 0.9], electrostatics=[1, 0.9]),
        freeze=nm.Freeze(radius="3 angstrom", solvent="mobile"),
        engine=engine,
        seed=1,
    )
    attempts = provider.attempt_many(toys.reference_context(model, engine="openmm"), 6)
    outcomes = {attempt.outcome for attempt in attempts}
    assert "accepted" in outcomes and "failed" not in outcomes
    if engine == "local" and model.box is not None and model.box._value[2, 2] < 1.1:
        # The peptide touches its own images, which the local engine approximates poorly.
        automatic = nm.MoveProvider(model.topology, model.system, move)
        automatic.prepare(toys.reference_context(model))
        assert "openmm engine (in so small a box" in automatic.describe()[0]
    else:
        largest = np.nanmax(np.abs([attempt.correction for attempt in attempts]))
        assert largest < (1.5 if engine == "local" else 0.05)


def test_a_pocket_keeps_its_stretches(case):
    model, move = case
    pocket = nm.Pocket(radius="9 angstrom", time="0.1 ps")
    provider = nm.MoveProvider(model.topology, model.system, move, pocket=pocket, seed=1)
    context = toys.reference_context(model, engine="openmm")
    if model.box is not None and model.box._value[2, 2] < 1.1:
        with pytest.raises(nm.NCMCError, match="Pocket dynamics cannot serve: in so small a box"):
            provider.stretch(context)
        return
    stretches = [provider.stretch(context) for _ in range(4)]
    assert "accepted" in {each.outcome for each in stretches}
    assert np.abs([each.correction for each in stretches]).max() < 1.5


@pytest.mark.parametrize("engine", ["local", "openmm"])
def test_a_faded_group_feels_no_lennard_jones_force(case, engine):
    (model, move), x = case, np.array(case[0].positions._value)
    (proposal,) = move.proposals(Structure(model.topology, model.system, x))
    freeze, platform = nm.Freeze(radius="3 angstrom"), toys.PLATFORMS["openmm"]
    site = make_site(
        model, proposal.moved, freeze, nm.Protocol.paper(), proposal.bonds, engine=engine, platform=platform
    )

    def spread(lambdas):
        """Turning the group changes nothing but its distances to other atoms."""
        energies = []
        for angle in 0.0, 1.0, 2.5, 4.0:
            turned = x.copy()
            turned[proposal.atoms] = proposal.displace(Frame(x[proposal.atoms], None), angle)[0]
            energies.append(energy(site, turned[site.mobile.atoms], lambdas))
        return np.ptp(energies)

    assert spread(0 * ON) < 0.02
    assert spread((1, 0, 0)) > 0.5
