"""NCMC moves inside a plain OpenMM loop. The three marked lines are all that is added."""

import openmm
from openmm import app, unit

import ncmcmove as nm  # 1
from ncmcmove.testing import pocket

model = pocket()  # a small stand-in for your own topology, system and positions
integrator = openmm.LangevinMiddleIntegrator(300 * unit.kelvin, 1 / unit.picosecond, 2 * unit.femtosecond)
simulation = app.Simulation(model.topology, model.system, integrator)
simulation.context.setPositions(model.positions)

flip = nm.FlipMove(bond=(":LIG@C2", ":LIG@C3"))
provider = nm.MoveProvider(model.topology, model.system, flip, temperature="300 K", seed=1)  # 2
outcomes = []
for _ in range(50):
    simulation.step(50)
    outcomes.append(provider.attempt(simulation.context).outcome)  # 3
print(f"Accepted {outcomes.count('accepted')} of {len(outcomes)} flips.")
