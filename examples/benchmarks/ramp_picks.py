"""How often a ring changes its face in one of SMC's late stages, with and without the picks among its faces.

The two take turns on one walker, whose lambda hardly rises. Without those picks, uniform conformers remain.
"""

import time
from contextlib import ExitStack
from unittest import mock

import common
import numpy as np

import ncmcmove as nm
from ncmcmove.moves.turn import Turn
from ncmcmove.smc.pocket_walkers import PocketOperations
from ncmcmove.smc.settings import SMCSettings
from ncmcmove.smc.walkers import Walker

LAMBDAS, BLOCKS, STAGES = (0.6, 0.9), 6, 15


def operations_for(model: nm.Model, move: nm.Move) -> PocketOperations:
    settings = {"moves": move, "pocket": True, "minimize": False, "seed": 1, "platform": "CPU"}
    operations = PocketOperations(model, SMCSettings.parse(settings))
    operations.use(0, {0: operations.minimized()})
    return operations


def block(operations: PocketOperations, walker: Walker, value: float, key: int) -> tuple[Walker, int, float]:
    """With the changes of face, and the seconds."""
    face, changes, began = operations.group.coordinates[0], 0, time.perf_counter()
    for stage in range(STAGES):
        before, (walker, _) = walker, operations.raised(walker, (key, stage), value, value + 1e-6)
        ends = (np.array([face.of(operations.whole(each).x, each.box)]) for each in (before, walker))
        changes += int(face.differ(*ends)[0])
    return walker, changes, time.perf_counter() - began


def main() -> None:
    options = common.parser(__doc__).parse_args()
    for name in "cdk2", "jnk1":
        model, move = common.load(name, options.data)
        faceless = mock.patch.object(Turn, "images", return_value=None)
        with faceless:
            plain = operations_for(model, move)
        picking = operations_for(model, move)
        walker = Walker(0, np.empty((0, 3)), picking.snapshots[0].box, np.empty(0, int))
        walker = block(picking, walker, LAMBDAS[0], 0)[0]
        for value in LAMBDAS:
            found = np.empty((BLOCKS, 2, 2))
            for number, picks in np.ndindex(BLOCKS, 2):
                with ExitStack() as stack:
                    if not picks:
                        stack.enter_context(faceless)
                    key = 1 + 2 * (BLOCKS * LAMBDAS.index(value) + number) + picks
                    walker, *found[number, picks] = block(picking if picks else plain, walker, value, key)
            without, with_picks = (common.with_error(found[:, k, 0] / STAGES) for k in (0, 1))
            cost = common.with_error(found[:, 1, 1] / found[:, 0, 1])
            print(f"{name}, lambda {value}: {without} changes a stage; {with_picks} at {cost} times the time")


if __name__ == "__main__":
    main()
