"""A stage of SMC for Val111: on the local engine over on the whole box, and the memory of 500 walkers.

A whole-box stage of 500 walkers would take hours here, so both are timed for each walker and round.
"""

from pathlib import Path

import common

import ncmcmove as nm

ONE_STAGE = {
    "md_steps": 100,
    "most_rounds": 1,
    "minimize": False,
    "progress": False,
    "seed": 1,
    "conformers": 2,
}


def stage_seconds(model: nm.Model, move: nm.Move, walkers: int, **options: object) -> float:
    """For each walker, in the second stage, which makes no conformers."""
    result = nm.SMC(model, move, walkers=walkers, lambdas=[0.9, 1], **ONE_STAGE | options).run()
    return result.record.stages[0][1].seconds / walkers


def peak() -> float:
    """In GB."""
    line = next(line for line in Path("/proc/self/status").read_text().splitlines() if "VmHWM" in line)
    return int(line.split()[1]) / 2**20


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--pocket", action="store_true", help="measure walkers with pockets instead")
    options = parser.parse_args()
    model, move = common.load("val111", options.data)
    if options.pocket:
        seconds = stage_seconds(model, move, 500, pocket=True, equilibration_steps=16)
        print(
            f"With pockets, a round takes {seconds:.2f} s a walker, and 500 walkers peak at {peak():.2f} GB."
        )
        return
    local = stage_seconds(model, move, 500, engine="local", equilibration_steps=200, conformers=10)
    memory = peak()
    whole = stage_seconds(model, move, 2, engine="openmm", equilibration_steps=4, md_steps=100)
    print(f"A local stage costs 1/{whole / local:.0f} of one on the whole box.")
    print(f"500 walkers on 100 snapshots peak at {memory:.2f} GB.")


if __name__ == "__main__":
    main()
