"""The output folder and the files in it."""

from ncmcmove.storage.checkpoint import Checkpoint
from ncmcmove.storage.folder import OutputFolder

__all__ = ["Checkpoint", "OutputFolder"]
