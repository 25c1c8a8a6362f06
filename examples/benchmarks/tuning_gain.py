"""Accepted changes of state a second, tuned and with the paper's protocol, on snapshots the tuner never saw.

Rates come from acceptance probabilities, and each attempt is charged its share of true energies.
"""

from pathlib import Path

import common
import numpy as np
from openmm import unit

import ncmcmove as nm
from ncmcmove.planning.tuning.trials import TrialRunner

SNAPSHOTS, STEPS_APART = 9, 160
SITES = {"jnk1": ":LIG", "val111": ":111"}


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("system", choices=common.SYSTEMS)
    parser.add_argument("--budget", default="5 min", help="for the tuner")
    parser.add_argument("--seconds", type=float, default=120, help="for each setting")
    parser.add_argument("--snapshots", type=Path, help="a .npy file of positions in nm, to save the MD")
    options = parser.parse_args()
    model, move = common.load(options.system, options.data)
    sampler = nm.Sampler(model, move, md_steps=STEPS_APART, moves_per_iteration=0, seed=1, progress=False)
    frames = list(np.load(options.snapshots)) if options.snapshots else []
    while len(frames) < SNAPSHOTS:
        sampler.run(1)
        frames.append(sampler.positions._value)
    seen, unseen = [x * unit.nanometer for x in frames[::2]], [(x, model.box._value) for x in frames[1::2]]
    (tuned,) = nm.tune(model, move, budget=options.budget, snapshots=seen, seed=1, progress=False).moves
    print(tuned.to_dict())

    paper = move.replace(protocol=nm.Protocol.paper())
    whole_site = nm.Freeze(around=SITES[options.system], whole_residues=True)
    entrants = {
        "tuned": tuned,
        "default": move,
        "paper": paper.replace(freeze=whole_site),
        "paper, default freeze": paper,
    }
    bench = TrialRunner(sampler, 2)
    for name, entrant in entrants.items():
        trial = bench.trial(entrant, unseen, options.seconds, thorough=True)
        rate, error = np.array([trial.acceptance, trial.acceptance_error]) / trial.cost
        print(
            f"{options.system}, {name}: {trial.acceptance:.2%} of {len(trial.passing)}, "
            f"{rate:.3g} +/- {error:.2g} a second; "
            f"true energies take {1 - trial.seconds / len(trial.passing) / trial.cost:.0%} of the time",
            flush=True,
        )


if __name__ == "__main__":
    main()
