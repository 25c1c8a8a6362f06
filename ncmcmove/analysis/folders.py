"""Opens output folders of any kind for analysis."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from ncmcmove.analysis.answers import Additions
from ncmcmove.analysis.records import Run
from ncmcmove.analysis.report.runs import Analysis
from ncmcmove.analysis.report.smc import SMCAnalysis
from ncmcmove.analysis.states import Definition
from ncmcmove.core.errors import NCMCError
from ncmcmove.drivers.umbrella_profile import PROFILE, Profile
from ncmcmove.smc.result import RESULT, Record

Folder = str | PathLike[str]


def analyze(
    folder: Folder | Sequence[Folder],
    *more: Folder,
    states: Mapping[str, Definition] | None = None,
    reference: Profile | Folder | None = None,
) -> Any:
    """Pools the runs in one or more output folders, and any replicas within them, into an Analysis.

    An SMC folder gives an SMCAnalysis.

    `states` defines the states of some coordinates, by label. `reference` is an umbrella profile to overlay.
    """
    given = [
        Path(each).expanduser()
        for each in (*([folder] if isinstance(folder, str | PathLike) else folder), *more)
    ]
    if not given:
        raise NCMCError("Name at least one output folder.")
    if any((each / "repeat-001.npz").exists() for each in given):
        if len(given) > 1 or not (given[0] / RESULT).exists():
            raise NCMCError("An SMC folder is reported on its own, once its run has finished.")
        return SMCAnalysis(Record.read(given[0]), states or {}, given[0])
    paths = [path for each in given for path in sorted(each.glob("replica-*/")) or [each]]
    if len({path.resolve() for path in paths}) < len(paths):
        raise NCMCError("A folder is named twice, which would count its run twice.")
    if reference is None and (given[0] / "umbrella" / PROFILE).exists():
        reference = given[0] / "umbrella"
    if not isinstance(reference, Profile | None):
        reference = Profile.read(Path(reference).expanduser())
    # What was added to one folder says nothing of a pool of several.
    additions = Additions.read(given[0]) if len(given) == 1 else None
    return Analysis([Run(path) for path in paths], states or {}, reference, given[0], additions)
