"""A run file: the Sampler's arguments, plus the system to load and the length of the run."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, Self

import yaml
from pydantic import Field, field_validator

from ncmcmove.chemistry.loading import SystemOptions
from ncmcmove.cli.config import blues
from ncmcmove.cli.config.changes import changed
from ncmcmove.cli.config.document import Document
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.settings import Settings, plain_key
from ncmcmove.core.text import unpacked_name
from ncmcmove.core.units import Count
from ncmcmove.drivers.run_settings import RunSettings
from ncmcmove.drivers.sampler import Sampler
from ncmcmove.moves import parse_move

logger = logging.getLogger(__name__)


class RunFile(RunSettings):
    system: SystemOptions = Field(description="The input files, and how to build a System from them.")
    iterations: Count = Field(default=100, description="The run's total length, earlier parts included.")
    replicas: Count | None = Field(default=None, ge=1, description="Run this many independent chains.")
    starts: tuple[Path, ...] = Field(
        default=(), description="Coordinate files that the replicas start from, in turn."
    )
    processes: Count | None = Field(
        default=None,
        ge=1,
        description="Local processes for replicas; by default one for each core, or two for each GPU.",
    )
    devices: tuple[Count, ...] = Field(
        default=(), description="The GPUs for local replicas, by index; by default all."
    )
    scheduler: str | None = Field(
        default=None, description="The address of a Dask scheduler to run the replicas on."
    )
    log_level: Literal["debug", "info", "warning", "error", "critical"] = Field(
        default="info", description="How much the command says."
    )

    @field_validator("log_level", mode="before")
    @classmethod
    def _level_in_lower_case(cls, level: Any) -> Any:
        return level.lower() if isinstance(level, str) else level

    def relative_to(self, folder: Path) -> Self:
        """The same run, with its relative paths taken from `folder`."""
        return self.replace(
            system=self.system.relative_to(folder),
            moves=[move.relative_to(folder) for move in self.moves],
            output=self.output and folder / self.output.expanduser(),
            **{"starts": [folder / start.expanduser() for start in self.starts]} if self.starts else {},
        )

    def sampler(self) -> Sampler:
        """Load the system and set up the run, from its checkpoint if it has one."""
        # With these two keys, the settings.yaml in the output folder is a run file itself.
        provenance = {"system": self.system.to_dict(), "iterations": self.iterations}
        return Sampler(self.system.load(), **self.arguments(), provenance=provenance)


def read_keys(path: Path) -> tuple[Document, dict[str, Any]]:
    document = Document.read(path)
    if not isinstance(document.data, dict):
        raise NCMCError(f"{path} is not a run file: it should hold keys such as system and moves.")
    # A run from the command line that kept nothing would be wasted, so that takes `output: null`.
    return document, {"output": f"{unpacked_name(path).rsplit('.', 1)[0]}-output"} | {
        plain_key(key): value for key, value in document.data.items()
    }


@contextmanager
def opened(
    path: Path, moves: Sequence[str] = (), platform: str | None = None, changes: Sequence[str] = ()
) -> Iterator[RunFile]:
    """Our run file or BLUES'. Complaints about its settings, then or later, name their line."""
    path = path.expanduser()
    (document, keys), folder = read_keys(path), path.absolute().parent
    if blues.is_blues(keys):
        keys = blues.translate(document, folder)
        if "bond" in keys["moves"][0]:
            note = " --move replaces rotbond_info." if moves else " The torsion of rotbond_info turns."
        else:
            note = "" if moves else " With no --move, :LIG is rotated."
        logger.info("%s is a BLUES run file.%s", path, note)
    if moves:
        keys["moves"] = [move_option(text) for text in moves]
    keys = changed(keys, changes)
    replaced = platform and plain_key(platform) != plain_key(keys.get("platform") or platform)
    if replaced and (dropped := keys.pop("platform_properties", None)):
        logger.warning("The properties %s belong to %s, and are left out.", dropped, keys["platform"])
    with document.locating():
        run_file = RunFile.parse(keys | ({"platform": platform} if platform else {})).relative_to(folder)
        if run_file.log_level != "info":
            logging.getLogger("ncmcmove").setLevel(run_file.log_level.upper())
        yield run_file


def read_run_file(path: Path) -> RunFile:
    with opened(path) as run_file:
        return run_file


def move_option(text: str) -> Any:
    document = Document(text, "--move")
    with document.locating():
        return parse_move(document.data).relative_to(Path.cwd())


def free_name(target: Path) -> Path:
    """Checked before the work that would fill it."""
    target = target.expanduser()
    if target.exists() or not target.parent.is_dir():
        problem = "exists already" if target.exists() else "is in a folder that does not exist"
        raise NCMCError(f"{target} {problem}. Name another file with --output.")
    return target


def write_run_file(run_file: Settings, target: Path) -> None:
    """With only the keys that were given."""
    keys = {key: value for key, value in run_file.to_dict().items() if key in run_file.model_fields_set}
    text = yaml.safe_dump(
        {"system": keys.pop("system")} | keys, sort_keys=False, default_flow_style=None, allow_unicode=True
    )
    try:
        with target.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise NCMCError(f"Cannot write {target}: {error.strerror}. It would have said:\n{text}") from error
    logger.info("Wrote %s", target)
