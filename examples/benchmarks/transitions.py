"""Acceptance, and the cost of a transition in plain MD steps, along a real NCMC/MD chain.

Each iteration runs `--md-steps` of MD and is charged 1,000, plus its attempts' time in such steps.
"""

import math

import common
import numpy as np

import ncmcmove as nm

CHARGED_STEPS = 1000
METHODS = {
    "default": {},
    "instant": {"protocol": nm.Protocol(lambda_steps=0), "freeze": nm.Freeze(radius="0 nm")},
    "paper": {"protocol": nm.Protocol.paper(), "moves_per_iteration": 50},
    "tuned": {},
}


def measure(model: nm.Model, moves: list[nm.Move], md_steps: int, duration: float, **options: object) -> str:
    sampler = nm.Sampler(
        model, moves, md_steps=CHARGED_STEPS, platform="CPU", seed=1, progress=False, **options
    )
    provider, context, count = sampler.provider, sampler.context, sampler.settings.moves_per_iteration
    provider.attempt(context)  # compiles
    attempts, md, states, spent = [], [], [], 0.0
    while spent < duration or len(states) < 3:
        attempts += provider.attempt_many(context, count) if states else []
        md.append(common.md_step(context, md_steps))
        states.append(provider.proposals[0].state(np.asarray(sampler.positions._value)))
        spent = sum(attempt.seconds for attempt in attempts) + sum(md) * md_steps

    iterations, seconds = len(states) - 1, sum(attempt.seconds for attempt in attempts)
    accepted = np.array([attempt.outcome == "accepted" for attempt in attempts]).reshape(iterations, count)
    # Chances, not counts: they give a rate even where few attempts are accepted.
    costs = np.nan_to_num([a.work - a.log_ratio for a in attempts], nan=np.inf)
    second_stage = accepted.sum() / max(sum(math.isfinite(a.correction) for a in attempts), 1)
    chances = np.exp(-costs.clip(0)).reshape(iterations, count).mean(axis=1) * (second_stage or 1)
    changes = np.array(states[1:]) != np.array(states[:-1])
    iteration_cost = CHARGED_STEPS + seconds / iterations / np.median(md)
    if changes.any():
        cost = iteration_cost / changes.mean()
        transition = f"{cost:.0f} +/- {cost * math.sqrt((1 - changes.mean()) / changes.sum()):.0f}"
    else:
        transition = f"none in {iteration_cost * iterations:.0f}"
    return (
        f"{count} attempts an iteration, {common.with_error(100 * accepted.mean(axis=1))} % accepted, "
        f"{1000 * seconds / len(attempts):.1f} ms an attempt, "
        f"{common.with_error(chances * len(attempts) / seconds, 3)} accepted a second; "
        f"{changes.sum()} transitions in {iterations} iterations; MD steps a transition: {transition}"
    )


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("system", choices=common.SYSTEMS)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--md-steps", type=int, default=25)
    parser.add_argument("--seconds", type=float, default=300, help="for each method")
    parser.add_argument("--budget", default="5 min", help="for the tuner")
    options = parser.parse_args()
    model, move = common.load(options.system, options.data)
    for method in options.methods:
        moves, settings = [move], METHODS[method]
        if method == "tuned":
            # Another seed, so that the chain meets none of the tuner's snapshots.
            tuning = nm.tune(model, move, budget=options.budget, platform="CPU", seed=2, progress=False)
            moves, settings = tuning.moves, {"moves_per_iteration": tuning.moves_per_iteration}
            print(moves[0].to_dict())
        print(
            f"{options.system}, {method}:",
            measure(model, moves, options.md_steps, options.seconds, **settings),
            flush=True,
        )


if __name__ == "__main__":
    main()
