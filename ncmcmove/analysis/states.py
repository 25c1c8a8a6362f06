"""From a coordinate's values to states."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from ncmcmove.analysis import molecule
from ncmcmove.analysis.pose_clusters import POSE_RADIUS, pose_centres
from ncmcmove.analysis.records import Description
from ncmcmove.chemistry.wells import peaks_and_minima
from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.core.errors import NCMCError, suggest
from ncmcmove.core.units import parse_quantity, plain

_CLUSTERED = 1000  # frames, at most

# Ranges of a dihedral by name, or a function from one frame's values to a name.
Definition = Mapping[str, Any] | Callable[[Floats], str]


@dataclass(frozen=True)
class States:
    names: list[str]
    method: str
    assign: Callable[[Floats], Ints]  # from rows of values
    distance: Callable[[Floats, int], Floats] | None = None  # from a state's centre
    same_by_symmetry: list[list[str]] = field(default_factory=list)

    def notes(self) -> list[str]:
        alike = [
            f"{' and '.join(group)} are the same by symmetry, so their true populations are equal."
            for group in self.same_by_symmetry
        ]
        return [f"States are by {self.method}.", *alike]


def check_labels(definitions: Mapping[str, Definition], labels: list[str]) -> None:
    for label in set(definitions) - set(labels):
        raise NCMCError(
            f"No coordinate is called {label!r}.{suggest(label, labels)} They are: {', '.join(labels)}."
        )


def find_states(description: Description, values: Floats, definition: Definition | None = None) -> States:
    if callable(definition):
        return _by_function(definition, values)
    if definition is not None:
        return _by_ranges(description, definition)
    if description["kind"] == "dihedral":
        return _of_dihedral(description, values[:, 0])
    if description["kind"] == "pose":
        return _of_pose(description, values)
    counts = np.arange(int(values.max()) + 2)
    return States(
        [str(n) for n in counts], "the count", lambda v: np.minimum(v[:, 0], counts[-1]).astype(int)
    )


def _gap(first: Any, second: Any) -> Floats:
    return np.abs((first - second + 180) % 360 - 180)


def _of_dihedral(description: Description, angles: Floats) -> States:
    if description["wells"]:
        centres, method = np.sort(description["wells"]), "the nearest rotamer well"
        edges = (centres + np.append(centres[1:], centres[0] + 360)) / 2
    else:
        (centres, edges), method = peaks_and_minima(angles), "minima of the density"
    names = [f"{round(float(centre))} deg" for centre in centres]
    fold, groups = molecule.fold_symmetry(description), [{name} for name in names]
    for i, j in combinations(range(len(names)), 2):
        if any(_gap(centres[i] + 360 * k / fold, centres[j]) < 30 for k in range(1, fold)):
            groups[i] |= groups[j]
            groups[j] = groups[i]
    alike = sorted({tuple(sorted(group, key=names.index)) for group in groups if len(group) > 1})
    first = edges[-1] - 360
    return States(
        names,
        method,
        lambda v: np.minimum(np.searchsorted(edges - first, (v[:, 0] - first) % 360), len(names) - 1),
        lambda v, state: _gap(v[:, 0], centres[state]),
        [list(group) for group in alike],
    )


def placed(description: Description, values: Floats) -> Floats:
    """The ligand's starting conformation in each pose, in the receptor's frame."""
    start = np.array(description["start"])
    turned = np.einsum(
        "nij,aj->nai", Rotation.from_rotvec(values[:, :3].copy()).as_matrix(), start - start.mean(axis=0)
    )
    return turned + start.mean(axis=0) + values[:, None, 3:]


def _of_pose(description: Description, values: Floats) -> States:
    orders = molecule.symmetries(description)

    def rmsd(first: Floats, second: Floats) -> Floats:
        x, y = placed(description, first).reshape(len(first), -1), placed(description, second)
        least = np.full((len(first), len(second)), np.inf)
        for order in orders:
            np.minimum(least, cdist(x, y[:, order].reshape(len(y), -1)), out=least)
        return least / np.sqrt(y.shape[1])

    sample = values[:: -(-len(values) // _CLUSTERED)]
    centres = sample[pose_centres(rmsd(sample, sample))]
    method = f"clusters within {10 * POSE_RADIUS:g} angstrom of symmetry-aware RMSD"
    if len(orders) > 1:
        method += f"; each stands for {len(orders)} numberings of the atoms that are the same by symmetry"
    return States(
        [f"pose {k + 1}" for k in range(len(centres))],
        method,
        lambda v: rmsd(v, centres).argmin(axis=1) if len(v) else np.empty(0, int),
        lambda v, state: rmsd(v, centres[[state]])[:, 0],
    )


def _by_ranges(description: Description, ranges: Mapping[str, Any]) -> States:
    label = description["label"]
    if description["kind"] != "dihedral":
        raise NCMCError(f"Ranges define the states of a dihedral. For {label!r}, give a function.")
    if not isinstance(ranges, Mapping) or not all(
        isinstance(r, list | tuple) and len(r) == 2 for r in ranges.values()
    ):
        raise NCMCError(
            f'The states of {label!r} should be names with ranges, as in {{trans: ["90 deg", "-90 deg"]}}.'
        )
    bounds = np.degrees(
        [[plain(parse_quantity(end, "angle")) for end in ends] for ends in ranges.values()]
    ).reshape(-1, 2)
    low, width = bounds[:, 0], (bounds[:, 1] - bounds[:, 0]) % 360

    def inside(angles: Floats) -> np.ndarray:
        return (angles - low) % 360 < width

    covered = inside(np.arange(0.05, 360, 0.1)[:, None]).sum(axis=1)
    if covered.max() > 1:
        raise NCMCError(f"The ranges given for {label!r} overlap. Each runs upwards from its first angle.")
    names = [*map(str, ranges), *["other"] * int(covered.min() == 0)]
    return States(
        names,
        "the ranges given",
        lambda v: np.where(inside(v).any(axis=1), inside(v).argmax(axis=1), len(names) - 1),
        lambda v, state: _gap(v[:, 0], low[state] + width[state] / 2) if state < len(low) else 0 * v[:, 0],
    )


def _by_function(function: Callable[[Floats], str], values: Floats) -> States:
    names = sorted({str(function(row)) for row in values})
    # An attempt may end in a state that no frame is in. Such a one gets no number.
    numbers = {name: number for number, name in enumerate(names)}
    return States(
        names,
        "the function given",
        lambda v: np.array([numbers.get(str(function(row)), -1) for row in v], int),
    )
