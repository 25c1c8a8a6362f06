"""Which terms make up a stretch's correction, U - V, and how many stretches are kept.

V goes without its step at the cutoff here, which would cancel most of two terms.
"""

import numpy as np
from common import SITES, load, parser
from scipy.spatial import KDTree

import ncmcmove as nm
from ncmcmove.engines.local import clustered_site
from ncmcmove.engines.local.clustered.cutoff_step import make_step
from ncmcmove.ncmc.true_energy.pme import MeshEwald

KT = 0.00831446 * 300


def lennard_jones_tail(terms, x, box, atoms, cutoff):
    """What the true energy has beyond V's shifted potential, for the pairs with one of these atoms."""
    sides = box.diagonal()
    near, every = (KDTree(points % sides % sides, boxsize=sides) for points in (x[atoms], x))
    pairs = near.sparse_distance_matrix(every, terms.cutoff, output_type="ndarray")
    c12, c6 = terms.sterics[terms.kinds[atoms[pairs["i"]]], terms.kinds[pairs["j"]]].T
    r = np.maximum(pairs["v"], cutoff)
    return np.where(np.isin(pairs["j"], atoms), 0.5, 1) @ (c12 / r**12 - c6 / r**6)


def shares(sampler, before, after, correction):
    """The tail, the error of the System's own PME against a far finer one, and V's electrostatics."""
    terms, box = sampler.provider.repertoire.engines.terms, before.box
    atoms = np.flatnonzero((before.positions != after.positions).any(axis=1))
    (force,) = (each for each in sampler.context.getSystem().getForces() if hasattr(each, "PME"))
    own = force.getPMEParametersInContext(sampler.context)
    fine = 3.6 / terms.cutoff, *(int(side / 0.045) for side in box.diagonal())
    cutoff = min(sampler.settings.pocket.cutoff._value, terms.cutoff)

    def change(energy):
        return (energy(after.positions) - energy(before.positions)) / KT

    coarse, exact = (
        change(MeshEwald(terms, each, before.positions, box, atoms).energy) for each in (own, fine)
    )
    tail = change(lambda x: lennard_jones_tail(terms, x, box, atoms, cutoff))
    return tail, coarse - exact, correction - tail - (coarse - exact)


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--site", choices=SITES, default="cdk2")
    arguments.add_argument("--stretches", type=int, default=40)
    arguments.add_argument("--time", default="2 ps")
    arguments.add_argument("--cutoffs", nargs="+", default=["0.8 nm", "0.9 nm", "1.0 nm"])
    options = arguments.parse_args()
    clustered_site.make_step = lambda *given: make_step(*given)._replace(
        push=np.float32(0), steric_gain=np.float32(1)
    )
    model, move = load(options.site, options.data)
    print("cutoff  atoms  kept  SD (kT)  of kept stretches: LJ tail  the System's PME  V's electrostatics")
    for cutoff in options.cutoffs:
        pocket = nm.Pocket(time=options.time, cutoff=cutoff)
        sampler, stretches, parts = nm.Sampler(model, move, pocket=pocket, platform="CPU", seed=1), [], []
        with sampler.provider.shortcut.while_unchanged():
            for _ in range(options.stretches):
                before = sampler.dynamics.frame()
                stretches.append(last := sampler.provider.stretch(sampler.context))
                if last.outcome == "accepted":
                    parts.append(shares(sampler, before, sampler.dynamics.frame(), last.correction))
        print(
            f"{cutoff}  {np.mean([each.atoms for each in stretches]):5.0f}  "
            f"{len(parts) / len(stretches):4.0%}  "
            f"{np.nanstd([each.correction for each in stretches], ddof=1):.2f} ",
            *(f"{spread:16.2f}" for spread in np.std(parts, axis=0, ddof=1)),
        )


if __name__ == "__main__":
    main()
