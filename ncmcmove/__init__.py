"""Exact, fast NCMC/MD sampling of ligand binding modes and side-chain rotamers with OpenMM."""

from importlib import import_module
from typing import TYPE_CHECKING

from ncmcmove import _released_paths

if TYPE_CHECKING:
    from ncmcmove.analysis.folders import analyze as analyze
    from ncmcmove.analysis.smc_result import SMC as SMC
    from ncmcmove.chemistry.loading import load as load
    from ncmcmove.chemistry.model import Model as Model
    from ncmcmove.chemistry.structure import Structure as Structure
    from ncmcmove.core.errors import NCMCError as NCMCError
    from ncmcmove.drivers.preparation import prepare as prepare
    from ncmcmove.drivers.replicas import run_replicas as run_replicas
    from ncmcmove.drivers.sampler import Sampler as Sampler
    from ncmcmove.drivers.umbrella import umbrella_sampling as umbrella_sampling
    from ncmcmove.hosts.mcmc_move import NCMCMove as NCMCMove
    from ncmcmove.md.restraints import Restraint as Restraint
    from ncmcmove.moves import CombinedMove as CombinedMove
    from ncmcmove.moves import DartMove as DartMove
    from ncmcmove.moves import FlipMove as FlipMove
    from ncmcmove.moves import Frame as Frame
    from ncmcmove.moves import Move as Move
    from ncmcmove.moves import Proposal as Proposal
    from ncmcmove.moves import RelaxMove as RelaxMove
    from ncmcmove.moves import RotamerMove as RotamerMove
    from ncmcmove.moves import RotationMove as RotationMove
    from ncmcmove.moves import SidechainMove as SidechainMove
    from ncmcmove.moves import TorsionMove as TorsionMove
    from ncmcmove.moves import TranslationMove as TranslationMove
    from ncmcmove.moves import WaterHopMove as WaterHopMove
    from ncmcmove.moves import register_move as register_move
    from ncmcmove.moves.freeze import Freeze as Freeze
    from ncmcmove.moves.pocket import Pocket as Pocket
    from ncmcmove.moves.protocol import Protocol as Protocol
    from ncmcmove.ncmc.attempt import Attempt as Attempt
    from ncmcmove.ncmc.attempt import Proposed as Proposed
    from ncmcmove.ncmc.provider import MoveProvider as MoveProvider
    from ncmcmove.planning.scanning import scan as scan
    from ncmcmove.planning.tuning.tuner import tune as tune
    from ncmcmove.workflow.run import sample as sample

_released_paths.install()

__version__: str  # read on first use, since that takes longer than all the rest

# Each public name is imported on first use, so that importing the package loads none of its dependencies.
_MODULES = {
    "Attempt": "ncmc.attempt",
    "CombinedMove": "moves",
    "DartMove": "moves",
    "FlipMove": "moves",
    "Frame": "moves",
    "Freeze": "moves.freeze",
    "Model": "chemistry.model",
    "Move": "moves",
    "MoveProvider": "ncmc.provider",
    "NCMCError": "core.errors",
    "NCMCMove": "hosts.mcmc_move",
    "Pocket": "moves.pocket",
    "Proposal": "moves",
    "Proposed": "ncmc.attempt",
    "Protocol": "moves.protocol",
    "RelaxMove": "moves",
    "Restraint": "md.restraints",
    "RotamerMove": "moves",
    "RotationMove": "moves",
    "SMC": "analysis.smc_result",
    "Sampler": "drivers.sampler",
    "SidechainMove": "moves",
    "Structure": "chemistry.structure",
    "TorsionMove": "moves",
    "TranslationMove": "moves",
    "WaterHopMove": "moves",
    "analyze": "analysis.folders",
    "load": "chemistry.loading",
    "prepare": "drivers.preparation",
    "register_move": "moves",
    "run_replicas": "drivers.replicas",
    "sample": "workflow.run",
    "scan": "planning.scanning",
    "tune": "planning.tuning.tuner",
    "umbrella_sampling": "drivers.umbrella",
}

__all__ = list(_MODULES)


def __dir__() -> list[str]:
    return sorted({*globals(), *_MODULES, "__version__"})


if not TYPE_CHECKING:  # a type checker that saw this would accept any misspelt name

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version(__name__)
        if name in _released_paths.MOVED:
            return import_module(f"{__name__}.{name}")
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
