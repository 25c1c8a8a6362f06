"""Exact, fast NCMC/MD sampling of ligand binding modes and side-chain rotamers with OpenMM."""

from importlib import import_module, metadata
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ncmcmove.analysis import analyze as analyze
    from ncmcmove.attempt import Attempt as Attempt
    from ncmcmove.attempt import Proposed as Proposed
    from ncmcmove.chemistry.loading import load as load
    from ncmcmove.chemistry.model import Model as Model
    from ncmcmove.chemistry.structure import Structure as Structure
    from ncmcmove.errors import NCMCError as NCMCError
    from ncmcmove.freeze import Freeze as Freeze
    from ncmcmove.interop import NCMCMove as NCMCMove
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
    from ncmcmove.protocol import Protocol as Protocol
    from ncmcmove.provider import MoveProvider as MoveProvider
    from ncmcmove.replicas import run_replicas as run_replicas
    from ncmcmove.restraints import Restraint as Restraint
    from ncmcmove.sampler import Sampler as Sampler
    from ncmcmove.scanning import scan as scan
    from ncmcmove.smc import SMC as SMC
    from ncmcmove.tuning import tune as tune
    from ncmcmove.umbrella import umbrella_sampling as umbrella_sampling

__version__ = metadata.version("ncmcmove")

# Each public name is imported on first use, so that importing the package loads none of its dependencies.
_MODULES = {
    "Attempt": "attempt",
    "CombinedMove": "moves",
    "DartMove": "moves",
    "RelaxMove": "moves",
    "RotamerMove": "moves",
    "WaterHopMove": "moves",
    "FlipMove": "moves",
    "Freeze": "freeze",
    "Model": "chemistry.model",
    "Move": "moves",
    "MoveProvider": "provider",
    "NCMCError": "errors",
    "Frame": "moves",
    "NCMCMove": "interop",
    "Proposal": "moves",
    "Proposed": "attempt",
    "register_move": "moves",
    "run_replicas": "replicas",
    "Protocol": "protocol",
    "Restraint": "restraints",
    "RotationMove": "moves",
    "Structure": "chemistry.structure",
    "SMC": "smc",
    "TranslationMove": "moves",
    "Sampler": "sampler",
    "SidechainMove": "moves",
    "TorsionMove": "moves",
    "analyze": "analysis",
    "load": "chemistry.loading",
    "scan": "scanning",
    "umbrella_sampling": "umbrella",
    "tune": "tuning",
}

__all__ = list(_MODULES)


def __dir__() -> list[str]:
    return sorted({*globals(), *_MODULES})


if not TYPE_CHECKING:  # a type checker that saw this would accept any misspelt name

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
