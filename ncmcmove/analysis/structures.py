"""One representative structure for each state."""

import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import mdtraj
import numpy as np

from ..quiet import without_c_output
from ..storage.files import explaining
from ..storage.folder import TOPOLOGY
from .findings import Findings


def write_representatives(folder: Path, findings: Sequence[Findings]) -> dict[str, dict[str, str]]:
    """The stored frame nearest to each state's centre, read on its own. Returns the files' names."""
    topology_of, written = (
        cache(lambda run: mdtraj.load_topology(str(run.path / TOPOLOGY))),
        dict[str, dict[str, str]](),
    )
    for number, each in enumerate(findings, 1):
        for state, name in enumerate(each.states.names):
            if (found := _nearest_frame(each, state)) is None:
                continue
            run, frame = each.runs[found[0]], found[1]
            # The numbers keep names apart that differ only in letters unfit for a file.
            file = (
                "states/"
                + re.sub(r"[^A-Za-z0-9-]+", "_", f"{number}-{state + 1} {each.label[:80]} {name[:40]}")
                + ".pdb"
            )
            path = run.path / run.settings["trajectory"][0]["file"]
            with explaining(folder), without_c_output():
                (folder / "states").mkdir(parents=True, exist_ok=True)
                mdtraj.load_frame(str(path), frame, top=topology_of(run)).save_pdb(str(folder / file))
            written.setdefault(each.label, {})[name] = file
    return written


def _nearest_frame(findings: Findings, state: int) -> tuple[int, int] | None:
    best = []
    for number, (run, values, chain) in enumerate(
        zip(findings.runs, findings.values, findings.chains, strict=True)
    ):
        if not run.settings["trajectory"]:
            continue
        interval, ends = run.settings["trajectory"][0]["interval"], np.arange(1, len(chain) + 1)
        frames, rest = np.divmod(ends * run.settings["md_steps"], interval) if interval else (ends, 0 * ends)
        if len(stored := np.flatnonzero((chain == state) & (rest == 0) & (frames > 0))):
            measure = findings.states.distance
            gaps = measure(values[stored], state) if measure else np.zeros(len(stored))
            best.append((gaps.min(), number, int(frames[stored[gaps.argmin()]]) - 1))
    return min(best)[1:] if best else None
