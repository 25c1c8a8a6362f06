"""What a platform computes for alanine dipeptide in water. Nothing in it is random."""

import math
from typing import NamedTuple

import numpy as np
import openmm
from openmm import app

from ncmcmove.chemistry.model import Model
from ncmcmove.core.arrays import Floats
from ncmcmove.core.context import platform_of, read_frame
from ncmcmove.core.devices import GPU_PLATFORMS, refusal
from ncmcmove.core.shipped import shipped_folder
from ncmcmove.core.units import plain, plain_array, thermal_energy
from ncmcmove.md.platforms import create_simulation
from ncmcmove.moves import TorsionMove
from ncmcmove.moves.protocol import Protocol
from ncmcmove.ncmc.provider import MoveProvider

KT = thermal_energy(300)
_SOLUTE, _METHYL = 22, TorsionMove(bond=(":ALA@CA", ":ALA@CB"))
# Every lambda reaches 0, where fast math goes wrong. With no friction, all platforms take the same path.
_PROTOCOL = Protocol(lambda_steps=8, sterics=(1, 0), torsions=(1, 0), friction="0/ps", timestep="1 fs")
_MD_STEPS, _NUDGE = 5, 0.002  # nm


class Readings(NamedTuple):
    properties: dict[str, str]
    second_context: str | None  # why there can be none
    energies: dict[str, float]  # of each force, in kJ/mol
    forces: Floats
    change: float  # of the energy when the solute is nudged, in kT
    after_md: Floats
    work: float  # of a switch by the openmm engine, in kT
    switched_on: str  # the platform that ran it


def specimen() -> Model:
    folder = shipped_folder("alanine-dipeptide-explicit")
    topology = app.AmberPrmtopFile(str(folder / "alanine-dipeptide.prmtop"))
    coordinates = app.AmberInpcrdFile(str(folder / "alanine-dipeptide.crd"))
    system = topology.createSystem(app.PME, 0.7, app.HBonds, removeCMMotion=False)
    system.setDefaultPeriodicBoxVectors(*coordinates.boxVectors)
    for group, force in enumerate(system.getForces()):
        force.setForceGroup(group)
        if isinstance(force, openmm.NonbondedForce):
            force.setPMEParameters(3.5, 32, 32, 32)  # or else each platform picks its own mesh
    return Model(topology.topology, system, coordinates.positions)


def take_readings(platform: str) -> Readings:
    """In a Context such as a run would get."""
    from ncmcmove.engines.openmm.engine import OpenMMEngine

    model = specimen()
    context = _context(model, platform)
    start, properties = read_frame(context, periodic=True)[0], platform_of(context)[1]
    second = refusal(platform, properties) if platform in GPU_PLATFORMS else None
    energies = {
        type(force).__name__: plain(context.getState(getEnergy=True, groups={group}).getPotentialEnergy())
        for group, force in enumerate(model.system.getForces())
    }
    forces = plain_array(context.getState(getForces=True).getForces(asNumpy=True))
    nudged = start.copy()
    nudged[:_SOLUTE] += np.random.default_rng(0).uniform(-_NUDGE, _NUDGE, (_SOLUTE, 3))
    change = _energy(context, nudged) - _energy(context, start)
    context.getIntegrator().step(_MD_STEPS)
    after_md = read_frame(context, periodic=True)[0]
    context.setPositions(start)
    provider = _provider(model, "openmm")
    work, engine = provider.attempt(context).work, provider.repertoire.kinds[0].engine
    assert isinstance(engine, OpenMMEngine)
    return Readings(properties, second, energies, forces, change, after_md, work, engine.platform.getName())


def local_correction() -> float:
    """In kT: the Reference platform's change of energy in a switch, less the local engine's own."""
    model = specimen()
    context = _context(model, "Reference")
    start, box = read_frame(context, periodic=True)
    found = _provider(model, "local").propose(start, box)
    if found.status != "finished":
        return math.nan
    return _energy(context, found.positions) - _energy(context, start) - found.local_change


def _context(model: Model, platform: str) -> openmm.Context:
    integrator = openmm.LangevinMiddleIntegrator(300, 0, 0.002)
    context = create_simulation(model.topology, model.system, integrator, platform, {}).context
    context.setPositions(model.positions)
    return context


def _provider(model: Model, engine: str) -> MoveProvider:
    return MoveProvider(model.topology, model.system, _METHYL, protocol=_PROTOCOL, engine=engine, seed=1)


def _energy(context: openmm.Context, positions: Floats) -> float:
    context.setPositions(positions)
    return plain(context.getState(getEnergy=True).getPotentialEnergy()) / KT
