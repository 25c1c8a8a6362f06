"""Writes reference.md and api.md from the settings and the docstrings."""

import inspect
from pathlib import Path

from pydantic_core import PydanticUndefined

import ncmcmove as nm
from ncmcmove.chemistry.loading import SystemOptions
from ncmcmove.chemistry.preparation.options import PreparationOptions
from ncmcmove.cli.config import RunFile
from ncmcmove.core.settings import Settings
from ncmcmove.drivers.outputs import SwitchFrames, Trajectory
from ncmcmove.md.md_settings import MDSettings
from ncmcmove.moves.pocket import Wide
from ncmcmove.ncmc.move_settings import MoveBasics
from ncmcmove.smc.settings import SMCSettings

NOTICE = "<!-- Written by docs/generate.py: change the source, and run `make docs`. -->"
MOVES = (
    nm.FlipMove,
    nm.TorsionMove,
    nm.SidechainMove,
    nm.RotamerMove,
    nm.RotationMove,
    nm.TranslationMove,
    nm.DartMove,
    nm.WaterHopMove,
    nm.CombinedMove,
    nm.RelaxMove,
)


def shown(default: object) -> str:
    if default is PydanticUndefined:
        return "required"
    if isinstance(default, Settings) or (
        isinstance(default, tuple) and default and isinstance(default[0], Settings)
    ):
        return "see below"
    if default in (None, (), [], {}):
        return "none"
    text = str(default).lower() if isinstance(default, bool) else str(default)
    return f"`{text.replace('(', '[').replace(')', ']')}`"


def table(title: str, kind: type[Settings], *bases: type[Settings], note: str = "") -> str:
    inherited = {name: field.description for base in bases for name, field in base.model_fields.items()}
    rows = [
        f"| `{name}` | {shown(field.default)} | "
        f"{field.description[0].upper()}{field.description[1:].rstrip('.')}. |"
        for name, field in kind.model_fields.items()
        if inherited.get(name) != field.description
    ]
    return "\n".join(
        [f"## {title}\n", *[f"{note}\n"] * bool(note), "| Key | Default | Meaning |", "|---|---|---|", *rows]
    )


def reference() -> str:
    parts = [
        f"# Run-file reference\n\n{NOTICE}",
        table("The run", RunFile, note="`nm.Sampler` takes the keys before `system` as its arguments."),
        table("system", SystemOptions, note="These are also the arguments of `nm.load`."),
        table(
            "prepare",
            PreparationOptions,
            note="The arguments of `nm.prepare`. They are no part of a run file.",
        ),
        table("protocol", nm.Protocol),
        table("freeze", nm.Freeze),
        table("pocket", nm.Pocket),
        table("pocket.wide", Wide),
        table("restraints", nm.Restraint),
        table("trajectory", Trajectory, note="`format: xtc` is short for `file: trajectory.xtc`."),
        table("switch_frames", SwitchFrames),
        table("Every move", nm.Move),
        *(table(f"type: {move.type}", move, nm.Move, note=inspect.getdoc(move)) for move in MOVES),
        table(
            "SMC",
            SMCSettings,
            MDSettings,
            MoveBasics,
            note="With `system`, `moves`, `freeze`, `engine`, `scheduler` and the run's keys for MD.",
        ),
    ]
    return "\n\n".join(parts) + "\n"


def entry(name: str, item: object) -> str:
    parameters = [] if isinstance(item, property) else inspect.signature(item).parameters.values()
    listed = ", ".join(
        {each.VAR_KEYWORD: "**", each.VAR_POSITIONAL: "*"}.get(each.kind, "") + each.name
        for each in parameters
        if each.name != "self"
    )
    return f"`{name}`" if isinstance(item, property) else f"`{name}({listed})`"


def api() -> str:
    parts = [f"# Python API\n\n{NOTICE}\n\nAll of these are in `ncmcmove`, here called `nm`."]
    for name in sorted(nm.__all__, key=str.lower):
        item = getattr(nm, name)
        is_error = inspect.isclass(item) and issubclass(item, Exception)
        parts += [f"## nm.{name}", *([] if is_error else [entry(name, item)]), inspect.getdoc(item)]
        members = [
            f"- {entry(key, member)}: {member.__doc__.strip().splitlines()[0]}"
            for key, member in (
                vars(item).items() if inspect.isclass(item) and item is not nm.Structure else ()
            )
            if not key.startswith("_")
            and (inspect.isfunction(member) or isinstance(member, property))
            and member.__doc__
        ]
        parts += ["\n".join(members)] * bool(members)
    return "\n\n".join(parts) + "\n"


PAGES = {"reference.md": reference, "api.md": api}

if __name__ == "__main__":
    for file, write in PAGES.items():
        Path(__file__).with_name(file).write_text(write(), encoding="utf-8")
