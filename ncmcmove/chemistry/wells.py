"""The wells of a dihedral, from its values."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ncmcmove.core.arrays import Floats

SMOOTHING = 10  # degrees
DEPTH = 1.2  # kT by which a minimum of the density must lie below both of its peaks


def peaks_and_minima(angles: Floats, weights: Floats | None = None) -> tuple[Floats, Floats]:
    """Each peak of the density, and the minimum that follows it, in degrees."""
    from scipy.signal import find_peaks  # which is slow to import

    counts = np.bincount(np.rint(angles + 180).astype(int) % 360, weights, 360).astype(float)
    density = np.tile(gaussian_filter1d(counts, SMOOTHING, mode="wrap", truncate=17), 3)
    # The floor keeps one stray frame in many from being a state.
    peaks = find_peaks(np.log(density + 1e-3 * density.max()), prominence=DEPTH)[0]
    peaks = peaks[(peaks >= 360) & (peaks < 720)]
    if not len(peaks):
        peaks = np.array([360 + density[:360].argmax()])
    ends = np.append(peaks[1:], peaks[0] + 360)
    minima = np.array([low + density[low:high].argmin() for low, high in zip(peaks, ends, strict=True)])
    return peaks - 540.0, minima - 540.0
