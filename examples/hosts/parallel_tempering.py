"""openmmtools' parallel tempering, with side-chain moves at every temperature."""

import argparse

from openmm import unit
from openmmtools import mcmc, multistate, states

import ncmcmove as nm
from ncmcmove.testing import pocket

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--storage", default="tempering.nc")
parser.add_argument("--iterations", type=int, default=20)
options = parser.parse_args()

reporter = multistate.MultiStateReporter(options.storage, checkpoint_interval=1)
if reporter.storage_exists():
    sampler = multistate.ParallelTemperingSampler.from_storage(reporter)
else:
    model = pocket()
    ncmc = nm.NCMCMove(model.topology, nm.SidechainMove(residues=":VAL"), attempts=2, seed=1)
    md = mcmc.LangevinDynamicsMove(timestep=2 * unit.femtosecond, n_steps=50)
    sampler = multistate.ParallelTemperingSampler(
        mcmc_moves=mcmc.SequenceMove([ncmc, md]), number_of_iterations=0, online_analysis_interval=None
    )
    sampler.create(
        states.ThermodynamicState(model.system, 300 * unit.kelvin),
        states.SamplerState(model.positions),
        reporter,
        min_temperature=300 * unit.kelvin,
        max_temperature=450 * unit.kelvin,
        n_temperatures=3,
    )
sampler.extend(options.iterations)
for state, move in zip(sampler._thermodynamic_states, sampler.mcmc_moves, strict=True):
    print(state.temperature, move.move_list[0].statistics)
