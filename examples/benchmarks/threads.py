"""Attempts a second on two threads over those on one, for Val111, where few are accepted."""

import math
from dataclasses import replace

import common

import ncmcmove as nm

ATTEMPTS, ROUNDS = 150, 4
SELDOM = nm.Protocol.paper(nprop=1, lambda_steps=400)


def main() -> None:
    model, move = common.load("val111", common.parser(__doc__).parse_args().data)
    context, gains, same, passed = common.md_context(model), [], True, 0
    start = context.getState(getPositions=True)
    providers = [common.provider(model, move, protocol=SELDOM, threads=threads) for threads in (1, 2)]
    for round_number in range(ROUNDS + 1):
        seconds, records = [], []
        for provider in providers:
            context.setState(start)
            attempts = provider.attempt_many(context, ATTEMPTS if round_number else 2)
            seconds.append(sum(attempt.seconds for attempt in attempts))
            # OpenMM's own threads round the true energy differently each time.
            records.append(repr([replace(a, seconds=0, correction=round(a.correction, 1)) for a in attempts]))
        passed += sum(math.isfinite(attempt.correction) for attempt in attempts)
        gains.append(seconds[0] / seconds[1])
        same &= records[0] == records[1]
    print(f"Two threads over one: {common.with_error(gains[1:])}. The same records: {same}")
    print(f"{passed} of {ROUNDS * ATTEMPTS} attempts paid for a true energy, which threads do not speed up.")


if __name__ == "__main__":
    main()
