"""Periodic boxes: as users write them, and as molecules cross them."""

from typing import Annotated, Any

import numpy as np
import openmm
from openmm import unit
from openmm.app.internal.unitcell import computePeriodicBoxVectors, reducePeriodicBoxVectors
from pydantic import BeforeValidator, PlainSerializer
from scipy.sparse.csgraph import breadth_first_order, connected_components

from ncmcmove.chemistry.structure import graph
from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.units import Quantity, format_quantity, parse_quantity, plain, plain_array

EXAMPLE = '["32.7 angstrom", "33 angstrom", "33 angstrom"]'


def as_vectors(box: Floats) -> Quantity:
    return Quantity(tuple(openmm.Vec3(*row) for row in box.tolist()), unit.nanometer)


def as_box(vectors: Quantity | None) -> Floats | None:
    """A file's box in nm. Files with no box often hold zeros, or the PDB's cube of 1 angstrom."""
    box = None if vectors is None else plain_array(vectors)
    return box if box is not None and (np.diag(box) > 0.1001).all() else None


def reduced(box: Floats) -> Floats:
    """The same lattice in the least skewed form, which OpenMM requires."""
    return plain_array(reducePeriodicBoxVectors(as_vectors(box)))


def given_box(given: tuple[Any, ...]) -> Floats:
    """The vectors, in nm, of a `Box`."""
    if isinstance(given[0], tuple):
        box = np.array([[plain(length) for length in row] for row in given])
        if np.triu(box, 1).any() or (np.diag(box) <= 0).any():
            raise ValueError(
                "The vectors must be (ax, 0, 0), (bx, by, 0) and (cx, cy, cz), with ax, by and cz positive."
            )
        return reduced(box)
    lengths = [plain(length) for length in given[:3]]
    angles = [plain(angle) for angle in given[3:]] or [np.pi / 2] * 3
    if min(lengths) <= 0:
        raise ValueError("The lengths must be positive.")
    if not 2 * max(angles) + 1e-6 < sum(angles) < 2 * np.pi - 1e-6:
        raise ValueError("No box has these three angles.")
    return plain_array(computePeriodicBoxVectors(*lengths, *angles))


def _items(value: Any) -> list[Any]:
    inside = value._value if isinstance(value, Quantity) else value
    is_sequence = isinstance(inside, list | tuple) or (isinstance(inside, np.ndarray) and inside.ndim > 0)
    return [value[index] for index in range(len(inside))] if is_sequence else []


def _parse(value: object) -> tuple[Any, ...]:
    items = _items(value)
    shape = [len(_items(item)) for item in items]
    given: tuple[Any, ...]
    try:
        if shape == [3, 3, 3]:
            given = tuple(tuple(parse_quantity(part, "length") for part in _items(row)) for row in items)
        elif shape in ([0] * 3, [0] * 6):
            given = tuple(map(parse_quantity, items, ["length"] * 3 + ["angle"] * 3))
        else:
            raise ValueError(
                f"Expected three lengths, such as {EXAMPLE}, three lengths and three angles, "
                f"or three vectors, not {value!r}."
            )
    except NCMCError as error:
        raise ValueError(str(error)) from None  # pydantic adds the key only to a ValueError
    given_box(given)
    return given


def _as_text(given: Any) -> Any:
    return [_as_text(item) for item in given] if isinstance(given, tuple) else format_quantity(given)


Box = Annotated[Any, BeforeValidator(_parse), PlainSerializer(_as_text)]


def made_whole(positions: Floats, links: Ints, box: Floats) -> Floats:
    """Positions with each atom in the image nearest to the atom that it hangs from."""
    if not np.isfinite(positions).all():
        return positions  # Model names the atom
    # One extra node above the first atom of every molecule lets a single search cover them all.
    top = len(positions)
    _, roots = np.unique(connected_components(graph(links, top))[1], return_index=True)
    links = np.concatenate([links, np.column_stack([roots, np.full_like(roots, top)])])
    parents = breadth_first_order(graph(links, top + 1), top)[1][:top]
    parents[roots] = roots
    shifts = np.rint((positions - positions[parents]) @ np.linalg.inv(box))
    while (parents != parents[parents]).any():  # sum the shifts up to the root, doubling the stride
        shifts, parents = shifts + shifts[parents], parents[parents]
    return positions - shifts @ box
