"""A free energy by alchemical replica exchange, with a flip that plain MD cannot make."""

import argparse

from openmm import unit
from openmmtools import alchemy, mcmc, multistate, states

import ncmcmove as nm
from ncmcmove.testing import pocket

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--storage", default="exchange.nc")
parser.add_argument("--iterations", type=int, default=50)
options = parser.parse_args()

model = pocket()
region = alchemy.AlchemicalRegion(alchemical_atoms=range(7, 12))
system = alchemy.AbsoluteAlchemicalFactory().create_alchemical_system(model.system, region)
ladder = states.create_thermodynamic_state_protocol(
    system,
    {"lambda_electrostatics": [1, 0, 0, 0], "lambda_sterics": [1, 1, 0.5, 0]},
    constants={"temperature": 300 * unit.kelvin},
    composable_states=alchemy.AlchemicalState.from_system(system),
)

flip = nm.FlipMove(bond=(":LIG@C2", ":LIG@C3"))
ncmc = nm.NCMCMove(model.topology, flip, protocol=nm.Protocol(lambda_steps=20), seed=1)
md = mcmc.LangevinDynamicsMove(timestep=2 * unit.femtosecond, n_steps=100)
sampler = multistate.ReplicaExchangeSampler(
    mcmc_moves=mcmc.SequenceMove([ncmc, md]),
    number_of_iterations=options.iterations,
    online_analysis_interval=None,
)
reporter = multistate.MultiStateReporter(options.storage)
sampler.create(ladder, states.SamplerState(model.positions), reporter)
sampler.run()

values, errors = multistate.ReplicaExchangeAnalyzer(reporter).get_free_energy()
print(f"Decoupling the ligand: {values[0, -1]:.2f} +/- {errors[0, -1]:.2f} kT")
print("Flips:", [move.move_list[0].statistics for move in sampler.mcmc_moves])
