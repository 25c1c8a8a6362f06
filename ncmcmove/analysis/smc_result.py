"""SMC as users get it: with a result that can analyse itself."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from ncmcmove.smc.result import Ensemble
from ncmcmove.smc.sampler import SMCSampler

if TYPE_CHECKING:
    from ncmcmove.analysis.report.smc import SMCAnalysis


class SMCResult(Ensemble):
    """The final walkers, with the populations of their states."""

    @property
    def populations(self) -> Any:
        """A pandas table."""
        return self.analyze().populations

    def analyze(self, states: Any = None) -> "SMCAnalysis":
        from ncmcmove.analysis.report.smc import SMCAnalysis  # which loads matplotlib and RDKit

        return SMCAnalysis(self.record, states or {}, Path())


class SMC(SMCSampler):
    """Decouples the moves' atoms, gives them every conformation, and brings them back as a population.

    docs/reference.md describes the `options`. With an `output` folder, `run`
    resumes from the last finished stage. `scheduler` is a Dask address or Client.
    """

    def run(self) -> SMCResult:
        return SMCResult(**vars(super().run()))
