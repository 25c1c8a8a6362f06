"""Which frames stand for a ligand's poses, from the RMSD between all of them."""

import numpy as np
from rdkit.ML.Cluster import Butina

from ncmcmove.core.arrays import Floats, Ints

POSE_RADIUS = 0.15  # nm of RMSD
_MOST_POSES, _LEAST_SHARE = 8, 0.02
_SMOOTHING, _PEAK_RADIUS = POSE_RADIUS / 3, POSE_RADIUS / 2
_FEWEST_AT_A_PEAK = 5  # frames, since a stray one is the densest around itself


def pose_centres(rmsd: Floats) -> list[int]:
    """That of the largest cluster comes first.

    Butina's centre is the frame with the most neighbours, so one frame between two poses merges them.
    A cluster is therefore split where it holds peaks of the density that are a radius apart.
    """
    count = len(rmsd)
    clusters = Butina.ClusterData(
        rmsd[np.tril_indices(count, -1)], count, POSE_RADIUS, isDistData=True, reordering=True
    )
    large = [np.array(members) for members in clusters if len(members) >= _LEAST_SHARE * count]
    peaks, sizes = _peaks(rmsd), dict[int, int]()
    for members in large:
        apart = list[int]()
        for peak in peaks[np.isin(peaks, members)].tolist():
            if (rmsd[peak, apart] > POSE_RADIUS).all():
                apart.append(peak)
        centres = apart if len(apart) > 1 else [int(members[0])]
        nearest = rmsd[members][:, centres].argmin(axis=1)
        sizes.update(zip(centres, np.bincount(nearest).tolist(), strict=True))
    return sorted(sizes, key=lambda centre: -sizes[centre])[:_MOST_POSES] or [clusters[0][0]]


def _peaks(rmsd: Floats) -> Ints:
    """Frames that are the densest of many around them, the densest first."""
    density, near = np.exp(-0.5 * (rmsd / _SMOOTHING) ** 2).sum(axis=1), rmsd <= _PEAK_RADIUS
    crowded = near.sum(axis=1) >= max(_LEAST_SHARE * len(rmsd), _FEWEST_AT_A_PEAK)
    peaks = np.flatnonzero(crowded & (density >= (near * density).max(axis=1)))
    return peaks[np.argsort(-density[peaks], kind="stable")]
