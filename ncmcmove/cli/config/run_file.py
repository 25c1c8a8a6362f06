"""A run file: the Sampler's arguments, plus the system to load and the length of the run."""

from pathlib import Path
from typing import Self

from ncmcmove.chemistry.loading import SystemOptions
from ncmcmove.cli.config.document import read_document
from ncmcmove.errors import NCMCError
from ncmcmove.run_settings import RunSettings
from ncmcmove.sampler import Sampler
from ncmcmove.units import Count


class RunFile(RunSettings):
    system: SystemOptions
    iterations: Count = 100

    def relative_to(self, folder: Path) -> Self:
        """The same run, with its relative paths taken from `folder`."""
        return self.replace(
            system=self.system.relative_to(folder),
            moves=[move.relative_to(folder) for move in self.moves],
            output=self.output and folder / self.output.expanduser(),
        )

    def sampler(self) -> Sampler:
        """Load the system and set up the run, from its checkpoint if it has one."""
        arguments = {name: getattr(self, name) for name in RunSettings.model_fields}
        # With these two keys, the settings.yaml in the output folder is a run file itself.
        provenance = {"system": self.system.to_dict(), "iterations": self.iterations}
        return Sampler(self.system.load(), **arguments, provenance=provenance)


def read_run_file(path: Path) -> RunFile:
    document = read_document(path)
    if not isinstance(document, dict):
        raise NCMCError(
            f"{path} is not a run file: it should hold keys such as system, moves and iterations."
        )
    try:
        # A run from the command line that kept nothing would be wasted, so that takes `output: null`.
        run_file = RunFile.parse({"output": f"{path.stem}-output"} | document)
    except NCMCError as error:
        raise NCMCError(f"{path}: {error}") from error
    return run_file.relative_to(path.absolute().parent)
