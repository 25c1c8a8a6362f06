"""One representative structure for each state."""

import re
from collections.abc import Sequence
from pathlib import Path

from ncmcmove.analysis.findings import Findings
from ncmcmove.analysis.snapshots import nearest_frame
from ncmcmove.storage.files import explaining


def write_representatives(folder: Path, findings: Sequence[Findings]) -> dict[str, dict[str, str]]:
    """The stored frame nearest to each state's centre, read on its own. Returns the files' names."""
    written: dict[str, dict[str, str]] = {}
    for number, each in enumerate(findings, 1):
        for state, name in enumerate(each.states.names):
            if (found := nearest_frame(each, state)) is None:
                continue
            # The numbers keep names apart that differ only in letters unfit for a file.
            file = (
                "states/"
                + re.sub(r"[^A-Za-z0-9-]+", "_", f"{number}-{state + 1} {each.label[:80]} {name[:40]}")
                + ".pdb"
            )
            run, frame = found
            with explaining(folder):
                (folder / "states").mkdir(parents=True, exist_ok=True)
                run.stored_frame(frame).save_pdb(str(folder / file))
            written.setdefault(each.label, {})[name] = file
    return written
