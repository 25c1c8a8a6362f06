"""The moves, one file each."""

from .base import Frame, Move, Proposal
from .combined import CombinedMove
from .dart import DartMove
from .flip import FlipMove
from .registry import parse_move, register_move
from .relax import RelaxMove
from .rotamer import RotamerMove
from .rotation import RotationMove
from .sidechain import SidechainMove
from .torsion import TorsionMove
from .translation import TranslationMove
from .water_hop import WaterHopMove

__all__ = [
    "CombinedMove",
    "DartMove",
    "FlipMove",
    "Frame",
    "Move",
    "Proposal",
    "RelaxMove",
    "RotamerMove",
    "RotationMove",
    "SidechainMove",
    "TorsionMove",
    "TranslationMove",
    "WaterHopMove",
    "parse_move",
    "register_move",
]
