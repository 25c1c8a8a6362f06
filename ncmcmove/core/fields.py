"""Field types that several kinds of settings share."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from ncmcmove.core.settings import Settings
from ncmcmove.core.units import Count


def _as_list(value: Any) -> Any:
    if isinstance(value, Mapping | Settings | str):
        return [value]
    return () if value is None else value


def _none_as_text(value: Any) -> Any:
    return None if isinstance(value, str) and value.strip().lower() in ("none", "auto") else value


AsList, OrNone = BeforeValidator(_as_list), BeforeValidator(_none_as_text)
Seed = Annotated[
    Count | None,
    OrNone,
    Field(description="Every random stream derives from it. By default one is picked, and stored."),
]
