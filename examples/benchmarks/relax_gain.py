"""Effective samples an hour of JNK1's ring, with relax moves and a tenth of the default whole-box MD.

The default is too slow to run as long, so it is granted its best: an independent sample in every iteration,
and attempts that cost nothing.
"""

from pathlib import Path

import common
import numpy as np
from openmm import unit

import ncmcmove as nm
from ncmcmove.analysis.populations import estimate_populations
from ncmcmove.chemistry.selections import within

DEFAULT_STEPS, STEPS = 1000, 100
FLIPS, RELAXATIONS = 40, 5


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--iterations", type=int, default=50)
    parser.add_argument("--snapshots", type=Path, help="a .npy file to write, for tuning_gain.py")
    options = parser.parse_args()
    model, flip = common.load("jnk1", options.data)
    moves = [flip.replace(weight=FLIPS), nm.RelaxMove(weight=RELAXATIONS)]
    provider, context = common.provider(model, moves), common.md_context(model)
    provider.attempt_many(context, FLIPS)  # compiles
    structure, ring = provider.structure, provider.coordinates[0]
    ligand = structure.select(":LIG")
    pocket = within(structure.positions, structure.box, ligand, 0.45)
    pocket &= ~structure.is_hydrogen & ~structure.is_solvent
    pocket[ligand] = False

    def positions() -> np.ndarray:
        return context.getState(getPositions=True).getPositions(asNumpy=True).value_in_unit(unit.nanometer)

    frames, spent, strides = [positions()], [], []
    for _ in range(options.iterations):
        moving = common.seconds(lambda: provider.attempt_many(context, FLIPS + RELAXATIONS))
        between = positions()
        spent.append((moving, STEPS * common.md_step(context, STEPS)))
        frames.append(positions())
        strides.append([np.sum((x - between)[pocket] ** 2, axis=1).mean() for x in frames[-2:]])
    if options.snapshots:
        np.save(options.snapshots, frames[:: max(len(frames) // 9, 1)][-9:])

    angles = np.radians([ring.of(x, structure.box)[0] for x in frames])
    faces = (np.cos(angles - angles[0]) < 0).astype(int)[1:]
    found, (moving, md) = estimate_populations([faces], 2), np.sum(spent, axis=0)
    samples = found.mean.prod() / found.error[0] ** 2
    rate, best = 3600 * samples / (moving + md), 3600 / (md / len(faces) * DEFAULT_STEPS / STEPS)
    by_moves, by_md = 10 * np.sqrt(strides).T
    print(
        f"First face: {found.mean[0]:.2f} +/- {found.error[0]:.2f}, "
        f"with {found.transitions} transitions in {len(faces)} iterations\n"
        f"{samples:.1f} effective samples, {rate:.0f} an hour; the default gives at most {best:.1f}: "
        f"{rate / best:.1f} times\n"
        f"The attempts take {moving / md:.2f} of the MD's time. They move the pocket's heavy atoms by "
        f"{common.with_error(by_moves)} angstrom, and the MD by {common.with_error(by_md)}."
    )


if __name__ == "__main__":
    main()
