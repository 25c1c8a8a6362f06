"""The plan as a run file, which `ncmcmove run` takes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import openmm
import yaml

from ncmcmove.chemistry.loading import SystemOptions
from ncmcmove.chemistry.model import Model
from ncmcmove.core.settings import Settings
from ncmcmove.core.units import format_quantity
from ncmcmove.moves import Move
from ncmcmove.storage.files import explaining, replacing
from ncmcmove.storage.trajectory import write_pdb, write_restart
from ncmcmove.workflow.journal import PLAN, STEPS, Journal, Snapshot
from ncmcmove.workflow.request import Request

_ITERATIONS = 500
_HEADING = """\
# What `ncmcmove sample` chose. Edit it if you like, and run it with `ncmcmove run plan.yaml`.
# `sample` itself never reads this file.
"""


def write_plan(
    journal: Journal,
    request: Request,
    source: SystemOptions | None,
    model: Model,
    chains: Mapping[str, Any],
    starts: Sequence[Snapshot],
) -> None:
    """A file that is there already may hold the user's edits, and stays."""
    folder = journal.folder
    if (folder / PLAN).exists():
        return
    files = [f"{STEPS}/start-{k + 1}.rst7" for k in range(len(starts))]
    with explaining(folder):
        for file, (x, box) in zip(files, starts, strict=True):
            write_restart(folder / file, "ncmcmove, a seeded start", x, np.zeros_like(x), box, 0.0)
        # A run file would centre restraints on each start, so the model's own System carries them.
        if source is None or request.restraints:
            system: dict[str, Any] = {"topology": f"{STEPS}/system.xml", "structure": f"{STEPS}/system.pdb"}
            with replacing(folder / system["topology"]) as xml:
                xml.write(openmm.XmlSerializer.serialize(model.system).encode())
            write_pdb(folder / system["structure"], model.topology, *starts[0], np.arange(len(starts[0][0])))
        else:
            system = _as_given(source)
        keys: dict[str, Any] = {"system": system, "temperature": format_quantity(request.temperature)}
        if request.pressure is not None:
            keys["pressure"] = format_quantity(request.pressure)
        keys |= {key: _as_given(value) for key, value in chains.items()}
        keys |= {"replicas": len(files), "starts": files, "iterations": _ITERATIONS, "seed": request.seed}
        text = yaml.safe_dump(keys, sort_keys=False, default_flow_style=None, allow_unicode=True, width=110)
        with replacing(folder / PLAN) as plan:
            plan.write((_HEADING + text).encode())


def _as_given(value: Any) -> Any:
    """Plain data, without what is the default."""
    if isinstance(value, list | tuple):
        return list(map(_as_given, value))
    if not isinstance(value, Settings):
        return value
    keys = {"type": value.type} if isinstance(value, Move) else {}
    for name, dumped in value.to_dict().items():
        if name not in type(value).model_fields:
            continue
        field, own = type(value).model_fields[name], getattr(value, name)
        if isinstance(own, Settings):
            keys[name] = _as_given(own)
        elif field.is_required() or dumped != _default_of(value, name):
            keys[name] = dumped
    return keys


def _default_of(settings: Settings, name: str) -> Any:
    given = {key: getattr(settings, key) for key in settings.model_fields_set - {name}}
    try:
        return type(settings)(**given).to_dict()[name]
    except ValueError:  # it cannot be left out
        return NotImplemented
