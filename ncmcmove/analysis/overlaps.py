"""What a moved group lands on: each run's last frame, displaced as the attempts to leave its state were."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from ncmcmove.analysis.findings import Findings
from ncmcmove.analysis.snapshots import displaced, movers
from ncmcmove.core.space import distances

CLASH = 0.3  # nm between heavy atoms
_NEARER = 0.05  # nm; a hydrogen bond that was there before is no clash
_MOST_ENDS, _MOST_RUNS = 50, 4


class Overlaps(NamedTuple):
    """Shares of the displacements."""

    solvent: float
    solute: float
    pairs: list[str]  # with the solute, the most frequent first


def overlaps(findings: Findings) -> Overlaps:
    description, found, pairs = findings.description, list[tuple[bool, bool]](), Counter[str]()
    if description["kind"] not in ("dihedral", "pose"):
        return Overlaps(0, 0, [])
    for run, chain in list(zip(findings.runs, findings.chains, strict=True))[:_MOST_RUNS]:
        names, x = {int(atom): name for atom, name in description["names"].items()}, run.checkpoint.positions
        molecule, own = description["molecule"], {*description["moved"], *description["atoms"]}
        elements = dict(zip(molecule["atoms"], molecule["elements"], strict=True))
        moved = movers(description)
        if description["kind"] == "dihedral":  # 1-4 partners are always that near
            own |= {atom for bond in molecule["bonds"] if description["atoms"][1] in bond for atom in bond}
        solute = [atom for atom in names if atom not in own and elements.get(atom, 6) > 1]
        solvent = run.solvent[distances(x[run.solvent], x[moved].mean(axis=0), run.box) < 2]
        others = np.array([*solute, *solvent], int)
        before = distances(x[others], x[moved][:, None], run.box)
        ends = run.tries(findings.label).end
        ends = ends[np.isfinite(ends).all(axis=1)]
        elsewhere = ends[findings.states.assign(ends) != chain[-1]]
        # States that were never visited have no number of their own, so then any end counts.
        for end in (elsewhere if len(elsewhere) else ends)[-_MOST_ENDS:]:
            gaps = distances(x[others], displaced(description, x, end)[:, None], run.box)
            hits = gaps < np.minimum(CLASH, before - _NEARER)
            found.append((hits[:, len(solute) :].any(), hits[:, : len(solute)].any()))
            pairs.update(
                f"{names[moved[i]]} with {names[solute[k]]}" for i, k in np.argwhere(hits[:, : len(solute)])
            )
    shares = np.mean(found, axis=0) if found else (0, 0)
    return Overlaps(float(shares[0]), float(shares[1]), [pair for pair, _ in pairs.most_common(3)])
