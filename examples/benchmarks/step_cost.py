"""A switching step on JNK1 ligand 1, in plain MD steps, for both engines and for stock openmmtools.

The whole-box methods would take hours to give a transition here, so theirs is the published rate at the
measured cost.
"""

import copy
import logging
from collections.abc import Callable

import common
import numpy as np
import openmm
from openmm import unit

import ncmcmove as nm
from ncmcmove.core.context import platform_of, read_frame
from ncmcmove.ncmc.binding import bind

PAPER = nm.Protocol.paper()
ITERATIONS_A_FLIP = 1e6 / 28.4 / 4400  # Sasmal et al. (2020): 28.4 in a million force evaluations
SHARE_THAT_MOVES_LAMBDA = PAPER.lambda_steps / PAPER.steps
STEPS, ROUNDS = 10, 4


def stock_step(model: nm.Model, alchemical: np.ndarray, mobile: np.ndarray) -> Callable[[], float]:
    """openmmtools' factory and nonequilibrium integrator, with frozen atoms massless, as in BLUES."""
    logging.disable(logging.WARNING)
    from openmmtools import alchemy, integrators

    factory = alchemy.AbsoluteAlchemicalFactory(
        alchemical_pme_treatment="direct-space", disable_alchemical_dispersion_correction=True
    )
    region = alchemy.AlchemicalRegion(alchemical_atoms=alchemical.tolist())
    system = factory.create_alchemical_system(copy.deepcopy(model.system), region)
    for atom in np.setdiff1d(range(system.getNumParticles()), mobile).tolist():
        system.setParticleMass(atom, 0)
    integrator = integrators.AlchemicalNonequilibriumLangevinIntegrator(
        dict.fromkeys(("lambda_sterics", "lambda_electrostatics"), "1 - lambda"),
        splitting="H V R O R V H",
        nsteps_neq=1000,
        timestep=2 * unit.femtosecond,
    )
    context = openmm.Context(system, integrator, openmm.Platform.getPlatformByName("CPU"))
    context.setPositions(model.positions)
    integrator.step(1)
    return lambda: common.md_step(context, STEPS)


def main() -> None:
    model, move = common.load("jnk1", common.parser(__doc__).parse_args().data)
    context = common.md_context(model)
    options = {"protocol": PAPER, "freeze": common.WHOLE_SITE, "threads": 1}
    local, whole = (common.provider(model, move, engine=name, **options) for name in ("local", "openmm"))
    local.attempt(context)
    print(*local.describe())

    alchemy = bind([move], whole.structure, PAPER, common.WHOLE_SITE)[0].switch(whole.structure).alchemy
    engine = whole.repertoire.engines.choose(alchemy, *platform_of(context))[0]
    positions, box = read_frame(context, periodic=True)
    site, rng = engine.site(alchemy, alchemy.chooser.fixed, positions, box), np.random.default_rng(1)
    x, rows = positions[site.mobile.atoms], PAPER.outward()

    def leg_step(lambdas: np.ndarray) -> Callable[[], float]:
        """A long leg less a short one, which leaves out what a leg pays once."""

        def leg(count: int) -> float:
            return common.seconds(lambda: site.leg(x, np.zeros_like(x), lambdas[:count], 2.5, rng))

        leg(2 * STEPS + 2), leg(2)
        return lambda: (leg(2 * STEPS + 2) - leg(2)) / (2 * STEPS)

    timers = {
        "charges": leg_step(rows),
        "sterics": leg_step(rows[200::5]),
        "nprop": leg_step(rows[200:]),
        "stock": stock_step(model, alchemy.atoms, site.mobile.atoms),
        "local": lambda: common.switch_step(local.attempt_many(context, 8)),
    }
    for timer in timers.values():
        timer()
    md, costs = [], {name: [] for name in timers}
    for _ in range(ROUNDS):  # interleaved, so that a drifting machine slows all alike
        md.append(common.md_step(context, 2 * STEPS))
        for name, timer in timers.items():
            costs[name].append(timer() / md[-1])
    cost = {name: np.array(values) for name, values in costs.items()}
    mean = (400 * cost["charges"] + 3000 * cost["nprop"]) / PAPER.steps

    print(f"Plain MD: {common.with_error(1000 * np.array(md), 0)} ms a step. In those steps:")
    print(f"  local engine, one thread: 1 / ({common.with_error(1 / cost['local'], 0)})")
    print(f"  openmm engine, a step that moves the charges: {common.with_error(cost['charges'])}")
    print(f"  openmm engine, a step that moves the sterics: {common.with_error(cost['sterics'])}")
    print(f"  openmm engine, mean over the paper's protocol: {common.with_error(mean)}")
    print(f"  stock openmmtools, a step that moves lambda: {common.with_error(cost['stock'])}")
    # Its integrator has no nprop, so steps that leave lambda alone are charged as plain MD: a lower bound.
    stock = SHARE_THAT_MOVES_LAMBDA * cost["stock"] + 1 - SHARE_THAT_MOVES_LAMBDA
    for name, step in ("stock openmmtools, at least", stock), ("openmm engine", mean):
        flip = ITERATIONS_A_FLIP * (1000 + PAPER.steps * step)
        print(f"A flip at the published rate, {name}: {common.with_error(flip, 0)}")


if __name__ == "__main__":
    main()
