"""What three substeps gain: `sample`'s stretches and a switch of 2 ps, at 6 fs over 4 fs, in turns."""

import numpy as np
from common import load, parser, switch_step, with_error

import ncmcmove as nm
from ncmcmove.workflow.dynamics import IN_A_PROTEIN
from ncmcmove.workflow.pace import Pace, lasting

ROUNDS, ITERATIONS, ATTEMPTS = 6, 4, 6


def costs(model, move, pace):
    """Yields the seconds of a stretch, with its set-up and true energy, and those of a rejected switch."""
    pocket, protocol = IN_A_PROTEIN.replace(substeps=pace.substeps), lasting(nm.Protocol(), 2, pace)
    options = {"md_steps": 0, "moves_per_iteration": ATTEMPTS, "platform": "CPU", "threads": 1, "seed": 1}
    sampler = nm.Sampler(model, move, pocket=pocket, protocol=protocol, progress=False, **options)
    while True:
        sampler.run(ITERATIONS)
        # The first of a run also checks the true energy against the Context.
        stretches = sampler.stretch_tally.stretches[1 - ITERATIONS :]
        switch = protocol.steps * switch_step(sampler.attempts[-ITERATIONS * ATTEMPTS :])
        yield np.mean([each.seconds for each in stretches]), switch


def main():
    model, move = load("cdk2", parser(__doc__).parse_args().data)
    plain, stepped = (costs(model, move, pace) for pace in (Pace(0.004, 3), Pace(0.006, 3, 3)))
    gains = np.array([np.divide(next(plain), next(stepped)) for _ in range(ROUNDS + 1)])[1:]
    print("Stretches a second:", with_error(gains[:, 0]), "  Switches a second:", with_error(gains[:, 1]))


if __name__ == "__main__":
    main()
