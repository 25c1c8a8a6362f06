"""The base of all settings: frozen, strict about keys, and clear about what is wrong."""

import re
from collections.abc import Callable, Iterator, Mapping
from numbers import Integral
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails

from ncmcmove.core.errors import NCMCError, suggest

KeyPath = tuple[str | int, ...]
LONGEST_SELECTION = 5000  # characters


class Problem(NamedTuple):
    path: KeyPath
    cause: str

    def __str__(self) -> str:
        keys = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in self.path)
        return f"{keys.removeprefix('.')}: {self.cause}" if keys else self.cause


class SettingsError(NCMCError, ValueError):
    """Invalid settings. As a ValueError, it reaches the enclosing settings, which lengthen its paths."""

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class Settings(BaseModel):
    """Validated, immutable settings. Every mistake in building them is an NCMCError."""

    model_config = ConfigDict(
        frozen=True, validate_default=True, extra="forbid", populate_by_name=True, allow_inf_nan=False
    )

    def __init__(self, /, **values: Any) -> None:
        try:
            values = _text_keys(values)
            super().__init__(**values)
        except ValidationError as error:
            raise SettingsError(*_problems(error, values, list(type(self).model_fields))) from None
        except SettingsError:
            raise
        except NCMCError as error:
            raise SettingsError(Problem((), str(error))) from None

    @model_validator(mode="wrap")
    @classmethod
    def _with_text_keys(cls, values: Any, build: Callable[[Any], Self]) -> Self:
        # YAML reads keys such as `1` and `on` as other types, which cannot be passed by keyword.
        return build(_text_keys(values) if isinstance(values, Mapping) else values)

    @classmethod
    def parse(cls, mapping: object) -> Self:
        """Build the settings from plain data, such as a section of a run file."""
        if isinstance(mapping, cls):
            return mapping
        if not isinstance(mapping, Mapping):
            keys = ", ".join(cls.model_fields)
            raise SettingsError(Problem((), f"Expected keys with values ({keys}), not {mapping!r}."))
        return cls(**_text_keys(mapping))

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some values changed."""
        return type(self)(**{name: getattr(self, name) for name in self.model_fields_set} | changes)

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON or YAML data that `parse` reads back equal."""
        return self.model_dump(mode="json")


def plain_key(key: object) -> str:
    """Keys may come in any letter case, and with hyphens or spaces for underscores."""
    return re.sub(r"[-\s]", "_", str(key).strip().lower())


def _text_keys(mapping: Mapping[Any, Any]) -> dict[str, Any]:
    keys = [plain_key(key) for key in mapping]
    if twice := [key for key in keys if keys.count(key) > 1] if len(set(keys)) < len(keys) else []:
        raise SettingsError(Problem((twice[0],), "The key is given twice, in different spellings."))
    return dict(zip(keys, mapping.values(), strict=True))


def _key_path(location: KeyPath, values: Any) -> KeyPath:
    """Pydantic's location without the labels that it adds for the members of a union."""
    path = list(location[:1])
    inside: Any = values.get(location[0]) if location else None
    for key in location[1:]:
        if isinstance(inside, Mapping):
            inside = {plain_key(name): value for name, value in inside.items()}
        in_list = isinstance(inside, list | tuple) and isinstance(key, int)
        if in_list and int(key) >= len(inside):
            return (*path, key)
        if in_list or (isinstance(inside, Mapping) and key in inside):
            path.append(key)
            inside = inside[key]
    return tuple(path)


def _cause(detail: ErrorDetails, keys: list[str]) -> str:
    context, given = detail.get("ctx", {}), detail["input"]
    match detail["type"]:
        case "extra_forbidden":
            return "Unknown key." + (suggest(detail["loc"][-1], keys) or f" The keys are {', '.join(keys)}.")
        case "missing":
            return "A value is required."
        case "value_error" | "assertion_error":
            return str(context["error"])
        case "literal_error" | "enum" | "union_tag_invalid":
            given, options = context.get("tag", given), context.get("expected") or context["expected_tags"]
            return f"Expected {options}, not {given!r}." + suggest(given, re.findall("'([^']*)'", options))
        case "union_tag_not_found":
            return f"The key {context['discriminator']} is required."
        case "model_type":
            return f"Expected keys with values, or a {context['class_name']}, not {given!r}."
    return f"{detail['msg']}, not {given!r}."


def _problems(error: ValidationError, values: dict[str, Any], keys: list[str]) -> Iterator[Problem]:
    # Each member of a union complains about the same value: keep the most telling complaint.
    # Unknown keys come first, since a misspelt key is often the cause of a missing one.
    order = {"extra_forbidden": 0, "value_error": 1, "literal_error": 2}
    reported: list[KeyPath] = []
    for detail in sorted(error.errors(), key=lambda detail: order.get(detail["type"], len(order))):
        path = _key_path(detail["loc"], values)
        if any(earlier[: len(path)] == path for earlier in reported):
            continue
        reported.append(path)
        if isinstance(nested := detail.get("ctx", {}).get("error"), SettingsError):
            yield from (Problem(path + problem.path, problem.cause) for problem in nested.problems)
        else:
            yield Problem(path, _cause(detail, keys))


def normalise_selection(value: object) -> str | int | list[str | int]:
    """A selection as plain data: text, an index, or a flat list of them."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, str) and len(value) > LONGEST_SELECTION:
        raise SettingsError(
            Problem((), f"A selection is longer than the limit of {LONGEST_SELECTION} characters.")
        )
    if isinstance(value, str) and value.strip():
        return str(value)
    if isinstance(value, Integral) and not isinstance(value, bool):
        if int(value) < 0:
            raise SettingsError(Problem((), f"An atom index counts from 0, so it cannot be {value}."))
        return int(value)
    if isinstance(value, list | tuple | range | set | frozenset):
        parts = [normalise_selection(part) for part in value]
        if not parts:
            raise SettingsError(Problem((), "The selection is an empty list: it selects no atoms."))
        return [item for part in parts for item in (part if isinstance(part, list) else [part])]
    expected = "an Amber mask, an MDTraj expression, a 0-based atom index or a list of them"
    hint = "YAML reads an unquoted mask as something else: put it in quotes."
    raise SettingsError(Problem((), f"A selection is {expected}, not {value!r}. {hint}"))


Selection = Annotated[Any, BeforeValidator(normalise_selection)]
