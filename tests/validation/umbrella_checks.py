"""Umbrella profiles as answers, to set beside a chain's."""

import numpy as np

from validation import results
from validation.rows import Row


def gap(first, second):
    """In degrees."""
    return np.abs((first - second + 180) % 360 - 180)


def _sectors(profile, wells, target):
    """The shares of equal sectors, whose edges are where the least weight lies."""
    width = 360 / wells
    middle = np.angle(profile.density @ np.exp(1j * wells * np.radians(profile.angles)), deg=True) / wells
    for centre in sorted((middle + width * np.arange(wells) + 150) % 360 - 150):  # trans comes last
        share, error = profile.population(gap(profile.angles, centre) < width / 2)
        yield {"target": target, "state": f"{centre:.0f} deg", "population": share, "error": error}


def judged(name, profiles, error):
    """Each profile is of a flat umbrella, and comes with its number of wells."""
    rows, answers, ours = [], [], []
    for k, (profile, wells) in enumerate(profiles, 1):
        found = list(_sectors(profile, wells, f"umbrella {k}"))
        shares, errors = ([each[key] for each in found] for key in ("population", "error"))
        rows += [
            Row(f"{name}: tours of umbrella {k}", 10, profile.tours.made, 0, lower_bound=True),
            Row(f"{name}: degrees that umbrella {k} missed", 1, profile.tours.unseen, 0, upper_bound=True),
            Row(f"{name}: largest error of umbrella {k}", error, max(errors), 0, upper_bound=True),
        ]
        answers += found
        ours.append(results.shares(shares, errors))
    return results.Result(rows, f"by umbrella sampling {' and '.join(ours)}", answers=tuple(answers))
