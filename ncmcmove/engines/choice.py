"""Which engine runs a switch."""

from functools import cached_property

from ..chemistry.structure import Structure
from ..errors import NCMCError, suggest
from .base import Alchemy, Engine

ENGINES = "auto", "local"


class EngineChooser:
    def __init__(self, requested: str, structure: Structure) -> None:
        if requested not in ENGINES:
            raise NCMCError(f"Unknown engine {requested!r}.{suggest(requested, ENGINES)} Use {', '.join(ENGINES)}.")
        self._requested, self._structure = requested, structure

    def choose(self, alchemy: Alchemy) -> Engine:
        return self._local

    @cached_property
    def _local(self) -> Engine:
        # Imported late, since numba takes a while to load.
        from .forcefield import read_force_field
        from .local.engine import LocalEngine

        return LocalEngine(self._structure, read_force_field(self._structure.system))
