"""A coordinate's states, each with its own pocket, superposed on the atoms that the moves leave alone."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ncmcmove.analysis.findings import Findings
from ncmcmove.analysis.records import Description
from ncmcmove.analysis.snapshots import Snapshot, movers, snapshot_of
from ncmcmove.chemistry.regions import Sphere
from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.core.space import best_rotation, distances, lattice_shift

_LINING = 0.42  # nm from a moved atom to the nearest one of a residue that is shown
_BONDED = 0.195  # nm between heavy atoms


class Atoms(NamedTuple):
    positions: Floats
    residues: list[str]
    names: list[str]
    elements: list[int]
    bonds: list[tuple[int, int]]


class Shown(NamedTuple):
    state: int
    sampled: bool
    molecule: Atoms  # the one that moves, or the waters in a site
    pocket: Atoms


def overlay(findings: Findings) -> list[Shown]:
    """The most populated state comes first, with the moved atoms flat in the xy plane around the origin."""
    run, description = findings.runs[0], findings.description
    if description["kind"] not in ("dihedral", "pose", "occupancy"):
        return []
    own = _own_atoms(description)
    needed = run.solvent if description["kind"] == "occupancy" else own
    order = np.argsort(-findings.populations.mean, kind="stable").tolist()
    snapshots = {state: found for state in order if (found := snapshot_of(findings, state, needed))}
    if not snapshots:
        return []
    labels, sites = _labels(findings), {state: _site(description, each) for state, each in snapshots.items()}
    stored = np.all([np.isfinite(each.positions[:, 0]) for each in snapshots.values()], axis=0)
    others = np.setdiff1d([atom for atom, (*_, element) in labels.items() if element > 1], own).astype(int)
    others = others[stored[others] & ~np.isin(others, run.solvent)]
    lining = {
        labels[atom][0]
        for state, each in snapshots.items()
        for point in sites[state]
        for atom in others[distances(each.positions[others], point, each.box) < _reach(description)].tolist()
    }
    pocket = np.array([atom for atom in others.tolist() if labels[atom][0] in lining], int)
    still = np.setdiff1d(own, movers(description)) if len(own) else own
    fitted = pocket if len(pocket) >= 3 else still if len(still) >= 3 else pocket[:0]

    shown, reference = [], None
    for state, each in snapshots.items():
        centre = sites[state].mean(axis=0)
        offsets = each.positions - centre
        x = offsets - lattice_shift(offsets, each.box)
        if reference is None:
            axes = np.linalg.svd(x[np.append(own, pocket) if len(own) < 3 else own], full_matrices=False)[2]
            axes = axes.T * np.sign(np.linalg.det(axes)) if len(axes) == 3 else np.eye(3)  # never a mirror
            x, reference = x @ axes, (x @ axes)[fitted]
        elif len(fitted):
            x = (x - x[fitted].mean(axis=0)) @ best_rotation(x[fitted], reference) + reference.mean(axis=0)
        else:
            x = x @ axes
        if description["kind"] == "occupancy":
            inside = run.solvent[
                distances(each.positions[run.solvent], centre, each.box) < description["radius"]
            ]
            count = len(inside)
            molecule = Atoms(x[inside], ["water"] * count, ["O"] * count, [8] * count, [])
        else:
            molecule = _atoms(x, own, labels, description["molecule"]["bonds"])
        pairs = KDTree(x[pocket]).query_pairs(_BONDED, output_type="ndarray")
        shown.append(Shown(state, each.sampled, molecule, _atoms(x, pocket, labels, pocket[pairs].tolist())))
    return shown


def _own_atoms(description: Description) -> Ints:
    if description["kind"] == "occupancy":
        return np.empty(0, int)
    molecule = description["molecule"]
    heavy = np.array(molecule["atoms"])[np.array(molecule["elements"]) > 1]
    return np.union1d(heavy, movers(description))


def _site(description: Description, snapshot: Snapshot) -> Floats:
    if description["kind"] != "occupancy":
        return snapshot.positions[movers(description)]
    sphere = Sphere(np.array(description["atoms"], int), np.array(description["shift"]), 0.0)
    return sphere.centre(snapshot.positions[sphere.atoms], snapshot.box)[None]


def _reach(description: Description) -> float:
    return _LINING + float(description.get("radius", 0)) / 2


def _labels(findings: Findings) -> dict[int, tuple[str, str, int]]:
    """Each known atom's residue, name and atomic number. Residues go by the run's titles."""
    run, description = findings.runs[0], findings.description
    named = {int(atom): name.rpartition(" ") for atom, name in description["names"].items()}
    molecule, labels = description["molecule"], {}
    if (stored := run.stored_atoms) is not None and (topology := run.topology) is not None:
        atoms = list(zip(stored.tolist(), topology.atoms, strict=True))
        titles = {atom.residue.index: named[index][0] for index, atom in atoms if index in named}
        for index, atom in atoms:
            if not atom.residue.is_water:
                residue = atom.residue
                title = titles.get(
                    residue.index, f"{residue.name}{residue.resSeq} in chain {residue.chain.index + 1}"
                )
                labels[index] = title, atom.name, atom.element.atomic_number if atom.element else 0
    for index, element in zip(molecule["atoms"], molecule["elements"], strict=True):
        labels[index] = named[index][0], named[index][2], element
    return labels


def _atoms(x: Floats, atoms: Ints, labels: dict[int, tuple[str, str, int]], bonds: list[list[int]]) -> Atoms:
    places = {atom: place for place, atom in enumerate(atoms.tolist())}
    return Atoms(
        x[atoms],
        [labels[atom][0] for atom in places],
        [labels[atom][1] for atom in places],
        [labels[atom][2] for atom in places],
        [(places[first], places[second]) for first, second in bonds if first in places and second in places],
    )
