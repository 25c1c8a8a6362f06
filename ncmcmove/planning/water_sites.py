"""Buried water sites near some atoms, whether or not they hold a water."""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ncmcmove.chemistry.cavities import heavy_atoms, is_polar, room
from ncmcmove.chemistry.model import Model
from ncmcmove.chemistry.regions import Sphere
from ncmcmove.chemistry.selections import within
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.space import distances, lattice_shift
from ncmcmove.core.units import Quantity, parse_quantity, plain, plain_array
from ncmcmove.moves import WaterHopMove

_SPACING = 0.05  # nm between the points that are tried
_SQUEEZE = 0.015  # nm by which an empty site may be too tight
_BOND, _LEAST_BONDS = 0.35, 2  # nm to a polar atom, and how many of those an empty site needs
_RAY, _SHADOW, _ENCLOSED = 0.8, 0.2, 0.95  # nm; nm around an atom; the share of rays that the solute stops
_APART, RADIUS = 0.25, 0.22  # nm between two sites, and of each one's sphere
_LINING = 12  # atoms that a sphere follows

_HEIGHTS, _TURNS = 1 - (2 * np.arange(120) + 1) / 120, np.arange(120) * np.pi * (3 - np.sqrt(5))
_RAYS = np.column_stack([*(np.sqrt(1 - _HEIGHTS**2) * [np.cos(_TURNS), np.sin(_TURNS)]), _HEIGHTS])


class WaterSite(NamedTuple):
    name: str  # the run's coordinate, which counts its waters, is "waters NAME"
    centre: Floats  # nm
    waters: int  # in it at the start
    move: WaterHopMove


def find_water_sites(model: Model, near: Any, distance: Quantity | str = "5 angstrom") -> list[WaterSite]:
    """The sites within `distance` of the selection `near`, nearest first, each with its move.

    A site is enclosed by the solute, and holds a water or has room and two polar partners for one. That is
    judged from the starting structure alone, so a site may prove dry.
    """
    reach = plain(parse_quantity(distance, "length"))
    if reach <= 0:
        raise NCMCError(f"The distance must be greater than zero, not {distance}.")
    box = None if model.box is None else plain_array(model.box)
    structure = Structure(model.topology, model.system, plain_array(model.positions), box)
    chosen, heavy = structure.select(near), heavy_atoms(structure)
    if box is None or not structure.is_water.any():
        return []  # there is no bulk to take a water from
    x = plain_array(model.positions)
    heavy = heavy[within(x, box, chosen, reach + _RAY + _SHADOW)[heavy]]
    # Everything goes to the image that is nearest to the selection.
    x[chosen] -= lattice_shift(x[chosen] - x[chosen[0]], box)
    x = x - lattice_shift(x - x[chosen].mean(axis=0), box)
    solute, oxygens = heavy[~structure.is_solvent[heavy]], heavy[structure.is_water[heavy]]
    if not len(solute):
        return []
    selection = KDTree(x[chosen])
    filled = x[oxygens][selection.query(x[oxygens])[0] < reach]
    empty = _empty_places(structure, x, heavy, _grid(x[chosen], reach))
    places = list[Floats]()
    for place in *filled, *empty:
        if not (places and cdist([place], places).min() < _APART) and _is_enclosed(x[solute] - place):
            places.append(place)
    sites = list[WaterSite]()
    for place in sorted(places, key=lambda place: selection.query(place)[0]):
        sites.append(_site(structure, solute, place, [site.name for site in sites]))
    return sites


def _grid(around: Floats, reach: float) -> Floats:
    ends = zip(around.min(axis=0) - reach, around.max(axis=0) + reach, strict=True)
    points = np.stack(np.meshgrid(*(np.arange(*each, _SPACING) for each in ends)), axis=-1).reshape(-1, 3)
    return points[KDTree(around).query(points, distance_upper_bound=reach)[0] < reach]


def _empty_places(structure: Structure, x: Floats, heavy: Ints, points: Floats) -> Floats:
    """The most promising first."""
    polar = is_polar(structure, heavy)
    space = room(points, x[heavy], polar)
    points, space = points[space > -_SQUEEZE], space[space > -_SQUEEZE]
    partners = x[heavy[polar & ~structure.is_solvent[heavy]]]
    if not len(points) or not len(partners):
        return points[:0]
    bonds = KDTree(partners).query_ball_point(points, _BOND, return_length=True)
    order = np.argsort(-(bonds + space / _SQUEEZE), kind="stable")
    return points[order[bonds[order] >= _LEAST_BONDS]]


def _is_enclosed(offsets: Floats) -> bool:
    offsets = offsets[np.linalg.norm(offsets, axis=1) < _RAY]
    along = _RAYS @ offsets.T
    stopped = (along > 0) & ((offsets**2).sum(axis=1) - along**2 < _SHADOW**2)
    return bool(stopped.any(axis=1).mean() >= _ENCLOSED)


def _site(structure: Structure, solute: Ints, centre: Floats, taken: list[str]) -> WaterSite:
    x, box = structure.positions, structure.box
    assert x is not None
    # The receptor's atoms only: a ligand may flip, or sit in another image.
    receptor = solute[structure.molecules[solute] == np.bincount(structure.molecules[solute]).argmax()]
    nearest = receptor[np.argsort(distances(x[receptor], centre, box))]
    # A sphere is named by its nearest atom, and a run tells its coordinates apart by name.
    while len(nearest) > 1 and f"near {structure.describe(int(nearest[0]))}" in taken:
        nearest = nearest[1:]
    lining = np.sort(nearest[:_LINING])
    sphere = Sphere(lining, np.zeros(3), RADIUS)
    sphere = sphere._replace(shift=sphere.offsets(centre, x[lining], box).round(3))
    oxygens = x[structure.is_water & (structure.atomic_numbers == 8)]
    atoms, shift = sphere.as_settings()
    move = WaterHopMove(site=atoms, shift=shift, radius=f"{RADIUS} nm")
    waters = int(sphere.holds(oxygens, x[lining], box).sum())
    return WaterSite(sphere.name(structure), centre, waters, move)
