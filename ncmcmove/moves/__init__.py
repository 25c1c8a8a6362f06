"""The moves, one file each."""

from .base import Frame, Move, Proposal
from .flip import FlipMove
from .registry import parse_move, register
from .rotation import RotationMove
from .sidechain import SidechainMove
from .torsion import TorsionMove

__all__ = [
    "FlipMove",
    "Frame",
    "Move",
    "Proposal",
    "RotationMove",
    "SidechainMove",
    "TorsionMove",
    "parse_move",
    "register",
]
