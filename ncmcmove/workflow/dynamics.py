"""The dynamics between the switches: a pocket, the whole box, or both."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ncmcmove.chemistry.model import Model
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.units import parse_quantity, plain
from ncmcmove.engines.choice import EngineChooser
from ncmcmove.md.md_settings import MDSettings
from ncmcmove.moves import Move
from ncmcmove.moves.freeze import Freeze
from ncmcmove.moves.pocket import Pocket, Wide
from ncmcmove.moves.pocket_edge import PocketChooser, site_parts
from ncmcmove.moves.protocol import Protocol
from ncmcmove.ncmc.binding import bind
from ncmcmove.planning.dynamics_choice import faster_dynamics

# A protein must give way over two layers of residues. Around a small solute, two shells of water do.
IN_A_PROTEIN = Pocket(radius="10 angstrom", time="5 ps", substeps=3)
IN_SOLVENT = Pocket(radius="6 angstrom", time="4 ps", substeps=3)
# Switches in water wait for a gap in it, and a picosecond brings new ones.
_IN_WATER = IN_SOLVENT.replace(time="1 ps")
FIXED_VOLUME = "Whole-box MD is too slow here to run in the chains, so the volume stays as settling left it."
_SEARCH_RADIUS = parse_quantity("8 angstrom", "length")
_SMALL_SOLUTE = 150  # atoms
_TIMESTEP = 0.002  # ps
_WHOLE_BOX_SHARE = 0.1  # of a stretch's time
# Of the stretches' work, at the most. In CDK2, a wide one renewed the switches' works no more than others.
_WIDE_SHARE = 0.4
_FEWEST_STEPS, _MOST_STEPS = 50, 2500  # of whole-box MD; fewer move nothing that a stretch does not
_ITERATION = 2.0  # seconds of whole-box MD, where that is all there is


def first_choice(structure: Structure, step_seconds: float) -> tuple[dict[str, Any], list[str]]:
    """Sampler settings for looking, with a note if no pocket can serve."""
    try:
        EngineChooser("auto", structure).for_pocket()
    except NCMCError as error:
        return _whole_box(step_seconds), [f"{str(error).partition('. Leave')[0]}, so whole-box MD does."]
    if _is_large(structure):
        return {"pocket": IN_A_PROTEIN, "md_steps": 0}, []
    return {"pocket": _IN_WATER if structure.is_water.any() else IN_SOLVENT, "md_steps": 0}, []


def for_a_search(pocket: Pocket, around: Any) -> Pocket:
    """Around the ligand, since a pocket around each of its side chains too would be far slower."""
    return pocket.replace(around=around, radius=min(pocket.radius, _SEARCH_RADIUS))


def on_a_gpu(
    model: Model, moves: Sequence[Move], tried: dict[str, Any], settings: MDSettings, chains: int, gpus: int
) -> tuple[dict[str, Any], float, list[str]]:
    """The faster kind, the seconds of a step for a chain that shares its device, and a note."""
    options = {name: getattr(settings, name) for name in ("temperature", "platform", "platform_properties")}
    choice = faster_dynamics(model, moves, tried["pocket"], cores=chains, gpus=gpus, **options)
    step_seconds = chains * _TIMESTEP / choice.whole_box_rate
    return tried if choice.pocket else _whole_box(step_seconds), step_seconds, [choice.describe()]


def by_timing(
    tried: dict[str, Any], seconds: float, kept: float, step_seconds: float
) -> tuple[dict[str, Any], float]:
    """The chains' settings, and the seconds that they take. A stretch took `seconds` and kept `kept` ps."""
    if not tried["pocket"]:
        return tried, seconds
    if _TIMESTEP / step_seconds > kept / seconds:
        chosen = _whole_box(step_seconds)
        return chosen, chosen["md_steps"] * step_seconds
    steps = min(int(_WHOLE_BOX_SHARE * seconds / step_seconds), _MOST_STEPS)
    steps *= steps >= _FEWEST_STEPS
    return tried | {"md_steps": steps}, seconds + steps * step_seconds


def with_wide_stretches(
    chosen: dict[str, Any], seconds: float, structure: Structure, moves: Sequence[Move]
) -> tuple[dict[str, Any], float]:
    """For a protein, or any solute that outgrows the pocket, unless whole-box MD moves it for as long.

    Takes and returns what `by_timing` does.
    """
    pocket, wide = chosen["pocket"], Wide()
    if not pocket or chosen["md_steps"] * _TIMESTEP >= plain(wide.time) / wide.every:
        return chosen, seconds
    pocket = pocket.replace(wide=wide)
    proposals = [each.proposal for each in bind(moves, structure, Protocol(), Freeze())]
    parts = site_parts(pocket, structure, proposals)
    usual, widened = (
        PocketChooser(each, structure, parts, np.empty(0, int)).typical_count
        for each in (pocket, pocket.widened())
    )
    if not _is_large(structure) and usual >= structure.movable_solute_count:
        return chosen, seconds
    dearer = widened * plain(wide.time) / (usual * plain(pocket.time))
    every = max(wide.every, 1 + math.ceil(dearer * (1 / _WIDE_SHARE - 1)))
    pocket = pocket.replace(wide=wide.replace(every=every))
    return chosen | {"pocket": pocket}, seconds * (1 + (dearer - 1) / every)


def _is_large(structure: Structure) -> bool:
    return bool(np.count_nonzero(~structure.is_solvent) > _SMALL_SOLUTE)


def _whole_box(step_seconds: float) -> dict[str, Any]:
    return {"pocket": None, "md_steps": int(np.clip(_ITERATION / step_seconds, _FEWEST_STEPS, _MOST_STEPS))}
