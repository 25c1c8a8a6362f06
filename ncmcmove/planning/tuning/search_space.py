"""The settings that the tuner varies, as points in a unit cube."""

from typing import Any

import numpy as np

from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Floats
from ncmcmove.moves import Move
from ncmcmove.moves.freeze import Freeze
from ncmcmove.moves.protocol import Protocol

# Each axis runs between two values, on a logarithmic scale or not. The search starts in the middle.
AXES = {
    "steps": (20, 8000, True),
    "radius": (1.0, 9.0, False),  # angstrom
    "whole_residues": (0, 1.4, False),
    "least_sterics": (-0.1, 0.9, False),  # at the midpoint; anything below 0 is 0
    "sterics_power": (0.5, 3.0, True),  # higher powers linger near the midpoint
    "sterics_wait": (-0.3, 0.3, False),
    "charges_time": (0.1, 1.0, False),
    "least_charges": (-0.4, 1.6, False),
    "least_torsions": (-0.3, 2.3, False),
    "softcore_alpha": (0.15, 1.0, True),
    "friction": (0.4, 20, True),  # per ps
    "nprop": (0, 2.6, False),
    "fade_14": (0, 0.75, False),
    "with_axis": (0, 0.75, False),  # fade the bond's own atoms and their hydrogens too
}
WHOLE_RESIDUES_REACH = 0.65  # of the radius, which then frees about as many atoms


def values_at(point: Floats) -> dict[str, float]:
    return {
        name: float(low * (high / low) ** share if logarithmic else low + (high - low) * share)
        for (name, (low, high, logarithmic)), share in zip(AXES.items(), point, strict=True)
    }


def move_at(
    point: Floats, move: Move, protocol: Protocol, freeze: Freeze | None, structure: Structure
) -> Move:
    """The move with the point's settings. The time step, the cutoff and the treatment of solvent stay."""
    at = values_at(point)
    least = {
        name: round(min(max(at[f"least_{name}"], 0), 1), 2) for name in ("sterics", "charges", "torsions")
    }
    wait, nprop = max(at["sterics_wait"], 0), max(round(at["nprop"]), 1)
    remaining = np.clip((1 - np.linspace(0, 1, 11)) / (1 - wait), 0, 1)
    sterics = least["sterics"] + (1 - least["sterics"]) * remaining ** at["sterics_power"]
    charges_time = min(round(at["charges_time"], 2), 0.99)
    changes: dict[str, Any] = {
        "protocol": protocol.replace(
            lambda_steps=2 * round(at["steps"] / (0.4 + 0.6 * nprop) / 2),
            nprop=nprop,
            nprop_window=0.3,
            sterics=sterics.round(3).tolist(),
            electrostatics=[[0, 1], [charges_time, least["charges"]], [1, least["charges"]]],
            # Bare charges inside a soft core can collapse, even on their way to zero.
            soft_charges=True,
            torsions=[1, least["torsions"]],
            softcore_alpha=round(at["softcore_alpha"], 2),
            friction=f"{at['friction']:.2g} /ps",
            fade_14=at["fade_14"] > 0.5,
        )
    }
    if freeze is not None and freeze.mobile is None:
        whole = at["whole_residues"] > 0.5 and not freeze.follow
        radius = at["radius"] * (WHOLE_RESIDUES_REACH if whole else 1)
        changes["freeze"] = freeze.replace(radius=f"{radius:.1f} angstrom", around=None, whole_residues=whole)
    if at["with_axis"] > 0.5 and move.alchemical is None and (axis := _axis_atoms(move, structure)):
        changes["alchemical"] = axis
    return move.replace(**changes)


def _axis_atoms(move: Move, structure: Structure) -> list[int]:
    """Nothing if the move has several bonds, which would all share these atoms."""
    proposals = move.proposals(structure)
    axis = np.ravel(proposals[0].bonds) if len(proposals) == 1 else np.empty(0, int)
    near = np.unique(structure.bonds[np.isin(structure.bonds, axis).any(axis=1)])
    return sorted({*axis.tolist(), *near[structure.is_hydrogen[near]].tolist()})
