"""The moves, one file each."""

from .base import Frame, Move, Proposal
from .flip import FlipMove
from .registry import parse_move, register_move
from .rotation import RotationMove
from .sidechain import SidechainMove
from .torsion import TorsionMove
from .translation import TranslationMove

__all__ = [
    "FlipMove",
    "Frame",
    "Move",
    "Proposal",
    "RotationMove",
    "SidechainMove",
    "TorsionMove",
    "TranslationMove",
    "parse_move",
    "register_move",
]
