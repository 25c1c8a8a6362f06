"""The moves, one file each."""

from ncmcmove.moves.base import Frame, Move, Proposal
from ncmcmove.moves.combined import CombinedMove
from ncmcmove.moves.dart import DartMove
from ncmcmove.moves.flip import FlipMove
from ncmcmove.moves.registry import parse_move, register_move
from ncmcmove.moves.relax import RelaxMove
from ncmcmove.moves.rotamer import RotamerMove
from ncmcmove.moves.rotation import RotationMove
from ncmcmove.moves.sidechain import SidechainMove
from ncmcmove.moves.torsion import TorsionMove
from ncmcmove.moves.translation import TranslationMove
from ncmcmove.moves.water_hop import WaterHopMove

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
