"""What a run of `sample` has done so far, and how much of its budget that took."""

import json
import threading
from collections.abc import Mapping
from pathlib import Path
from time import monotonic
from typing import Any

from ncmcmove.core.arrays import Floats
from ncmcmove.core.errors import NCMCError
from ncmcmove.storage.checkpoint import read_archive, write_archive
from ncmcmove.storage.files import explaining, replacing
from ncmcmove.storage.folder import CHECKPOINT, refuse_strangers
from ncmcmove.storage.identity import settings_changes, system_changes

Snapshot = tuple[Floats, Floats | None]  # positions and box

HELD, JOURNAL, PLAN, STEPS = "held", "sample.json", "plan.yaml", "steps"
_OURS = CHECKPOINT, PLAN, STEPS, HELD, "replica-001", "report.html", "summary.json"


def read_journal(folder: Path) -> dict[str, Any]:
    try:
        with explaining(folder):
            journal = json.loads((folder / JOURNAL).read_bytes())
        version = journal["format"]
        if version == 1 and not {"settings", "system", "spent", "notes"} <= journal.keys():
            raise KeyError
    except (KeyError, TypeError, ValueError) as error:
        raise NCMCError(f"{folder / JOURNAL} is damaged, or has been edited.") from error
    if version != 1:
        raise NCMCError(f"{folder / JOURNAL} is in format {version}. Upgrade ncmcmove to open this run.")
    return dict(journal)


class Journal:
    """Each step stores its result once, so a run that is killed repeats only the step that it was in.

    The budget is a total: it counts the time of all earlier calls on this folder.
    """

    def __init__(
        self,
        folder: Path,
        settings: Mapping[str, Any],
        system: Mapping[str, Any],
        budget: float,
        began: float,
    ) -> None:
        self.folder, self.budget, self._lock = folder, budget, threading.Lock()
        if (folder / JOURNAL).exists():
            self._entries = read_journal(folder)
            changes = settings_changes(self._entries["settings"], settings)
            if changes := changes + system_changes(self._entries["system"], system):
                raise NCMCError(
                    f"{folder} holds a different run. These differ: {'; '.join(changes)}. "
                    "Choose another output folder, or restore the earlier settings to resume."
                )
        else:
            if (folder / CHECKPOINT).exists():
                raise NCMCError(f"{folder} holds a run that `sample` did not make. Choose another folder.")
            refuse_strangers(folder, _OURS)
            self._entries = {"format": 1, "settings": settings, "system": system, "spent": 0.0, "notes": {}}
        self._began = began - self._entries["spent"]
        self.note()

    @property
    def spent(self) -> float:
        return monotonic() - self._began

    @property
    def left(self) -> float:
        return self.budget - self.spent

    def get(self, key: str, default: Any = None) -> Any:
        return self._entries.get(key, default)

    def note(self, **entries: Any) -> None:
        """Stores these, and the time spent."""
        with self._lock, explaining(self.folder), replacing(self.folder / JOURNAL) as file:
            self._entries |= json.loads(json.dumps(entries)) | {"spent": self.spent, "budget": self.budget}
            file.write(json.dumps(self._entries, indent=1).encode())

    def remark(self, step: str, sentences: list[str]) -> None:
        """For the report."""
        self.note(notes=self._entries["notes"] | {step: sentences})

    def keep(self, name: str, snapshots: list[Snapshot]) -> None:
        arrays = {f"positions {k}": x for k, (x, _) in enumerate(snapshots)}
        arrays |= {f"box {k}": box for k, (_, box) in enumerate(snapshots) if box is not None}
        with explaining(self.folder):
            (self.folder / STEPS).mkdir(exist_ok=True)
            write_archive(self.folder / STEPS / f"{name}.npz", {"count": len(snapshots), **arrays})

    def snapshots(self, name: str) -> list[Snapshot]:
        with explaining(self.folder):
            stored = read_archive(self.folder / STEPS / f"{name}.npz")
        return [(stored[f"positions {k}"], stored.get(f"box {k}")) for k in range(stored["count"])]
