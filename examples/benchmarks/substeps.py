"""What three substeps gain: `sample`'s stretches and a switch, at 6 fs over 4 fs, in turns."""

import numpy as np
from common import load, parser, provider, seconds, with_error

import ncmcmove as nm
from ncmcmove.workflow.dynamics import IN_A_PROTEIN
from ncmcmove.workflow.pace import Pace, lasting

ROUNDS = 6


def costs(model, move, substeps):
    """Yields the seconds of four stretches and of ten switches of 2 ps, with set-up and true energies."""
    pocket = IN_A_PROTEIN.replace(substeps=substeps)
    protocol = lasting(nm.Protocol(), 2, Pace(0.006 if substeps > 1 else 0.004, 3, substeps))
    moves = provider(model, move, pocket=pocket, protocol=protocol)
    context = nm.Sampler(model, move, platform="CPU", seed=1).context
    while True:
        yield (
            seconds(lambda: [moves.stretch(context) for _ in range(4)]),
            seconds(lambda: moves.attempt_many(context, 10)),
        )


def main():
    model, move = load("cdk2", parser(__doc__).parse_args().data)
    turns = zip(range(ROUNDS + 1), costs(model, move, 1), costs(model, move, 3), strict=False)
    gains = np.array([np.divide(plain, stepped) for _, plain, stepped in turns])[1:]
    print("Stretches a second:", with_error(gains[:, 0]), "  Switches a second:", with_error(gains[:, 1]))


if __name__ == "__main__":
    main()
