"""The protocol, its settings and its result."""

from typing import Any

import pandas as pd
from openfe.protocols import openmm_rfe
from pydantic import ConfigDict, PositiveInt, field_validator

from ncmcmove.hosts.openfe.units import AnalysisUnit, SetupUnit, SimulationUnit
from ncmcmove.moves import parse_move
from ncmcmove.moves.registry import require_registered

_OUR_UNITS = {
    openmm_rfe.HybridTopologySetupUnit: SetupUnit,
    openmm_rfe.HybridTopologyMultiStateSimulationUnit: SimulationUnit,
    openmm_rfe.HybridTopologyMultiStateAnalysisUnit: AnalysisUnit,
}


class NCMCRelativeSettings(openmm_rfe.RelativeHybridTopologyProtocolSettings):
    """OpenFE's own settings, and the moves."""

    model_config = ConfigDict(validate_assignment=True)

    ncmc_moves: str | list[dict[str, Any]] = "auto"
    """`auto` finds them. Or a list of moves, or of their entries in a run file."""
    ncmc_attempts: PositiveInt = 3
    """In each window and iteration."""

    @field_validator("ncmc_moves", mode="before")
    @classmethod
    def _as_plain_data(cls, given: Any) -> Any:
        """So that they are stored, compared and hashed as OpenFE's settings are."""
        if isinstance(given, str):
            if given != "auto":
                raise ValueError(f"Give 'auto' or a list of moves, not {given!r}.")
            return given
        moves = [parse_move(move) for move in (given if isinstance(given, list | tuple) else [given])]
        for move in moves:
            require_registered(move)
        return [move.to_dict() for move in moves]


class NCMCRelativeResult(openmm_rfe.RelativeHybridTopologyProtocolResult):
    def get_move_acceptance(self) -> pd.DataFrame:
        """A row for each repeat, window and move. Equilibration counts too."""
        rows = [
            (repeat, *row)
            for repeat, units in enumerate(self.data.values())
            for row in units[0].outputs["ncmc_counts"]
        ]
        table = pd.DataFrame(rows, columns=["repeat", "window", "move", "accepted", "attempts"])
        return table.assign(acceptance=table["accepted"] / table["attempts"])


class NCMCRelativeProtocol(openmm_rfe.RelativeHybridTopologyProtocol):
    """`RelativeHybridTopologyProtocol`, with NCMC attempts after each iteration's dynamics."""

    result_cls = NCMCRelativeResult
    _settings_cls = NCMCRelativeSettings

    def __init__(self, settings: Any) -> None:
        if type(settings) is openmm_rfe.RelativeHybridTopologyProtocolSettings:
            settings = NCMCRelativeSettings(**dict(settings))
        super().__init__(settings)

    @classmethod
    def _default_settings(cls) -> NCMCRelativeSettings:
        return NCMCRelativeSettings(**dict(super()._default_settings()))

    def _create(self, *arguments: Any, **options: Any) -> list[Any]:
        """OpenFE lists each unit after those that it depends on."""
        ours: dict[int, Any] = {}
        units = super()._create(*arguments, **options)
        for unit in units:
            inputs = {name: ours.get(id(value), value) for name, value in unit.inputs.items()}
            ours[id(unit)] = _OUR_UNITS[type(unit)](name=unit.name, **inputs)
        return list(ours.values())
