"""An attempt on JNK1 through NCMCMove, over the same through MoveProvider."""

import common
import numpy as np
from openmm import unit
from openmmtools import cache, states

import ncmcmove as nm

ROUNDS = 60


def main() -> None:
    model, flip = common.load("jnk1", common.parser(__doc__).parse_args().data)
    state, contexts = states.ThermodynamicState(model.system, 300 * unit.kelvin), cache.ContextCache()
    context, times = contexts.get_context(state)[0], []
    provider = common.provider(model, flip, fixed_forces=False)
    move = nm.NCMCMove(model.topology, flip, seed=1)
    for k in range(ROUNDS + 1):
        start = states.SamplerState(
            (model.positions._value + 1e-4 * k) * unit.nanometer, box_vectors=model.box
        )
        start.apply_to_context(context)
        attempts: list[nm.Attempt] = []
        plain = common.seconds(lambda found=attempts: found.append(provider.attempt(context)))
        wrapped = common.seconds(lambda start=start: move.apply(state, start, contexts))
        times.append([plain, wrapped, *(np.isfinite(a.correction) for a in attempts + move.last_attempts)])
    seconds, reached = np.array(times)[1:, :2], np.array(times)[1:, 2:] > 0
    # Like with like: attempts that reach the true energy cost several times as much as the rest.
    means = np.array([[seconds[reached[:, k] == stage, k].mean() for k in (0, 1)] for stage in (False, True)])
    overall = np.array([1 - reached.mean(), reached.mean()]) @ means
    print(
        f"NCMCMove over MoveProvider: {overall[1] / overall[0]:.2f}; by stage reached: "
        f"{(means[:, 1] / means[:, 0]).round(2)}"
    )


if __name__ == "__main__":
    main()
