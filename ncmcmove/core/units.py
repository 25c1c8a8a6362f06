"""Quantities at the public edge, and the plain numbers (nm, ps, kJ/mol) used inside."""

import math
import re
import unicodedata
from functools import cache, partial
from numbers import Integral, Real
from typing import Annotated, Any

import numpy as np
from openmm import unit
from openmm.unit import Quantity
from pydantic import BeforeValidator, PlainSerializer

from ncmcmove.core.arrays import Floats
from ncmcmove.core.errors import NCMCError, suggest

LONGEST_QUANTITY = 200  # characters

_NAMES = {
    "nm nanometer nanometre": unit.nanometer,
    "angstrom Å A ang ångström": unit.angstrom,
    "pm picometer": unit.picometer,
    "fs femtosecond": unit.femtosecond,
    "ps picosecond": unit.picosecond,
    "ns nanosecond": unit.nanosecond,
    "us µs microsecond": unit.microsecond,
    "s sec second": unit.second,
    "min minute": unit.minute,
    "h hr hrs hour": unit.hour,
    "d day": unit.day,
    "K kelvin": unit.kelvin,
    "bar": unit.bar,
    "atm atmosphere": unit.atmosphere,
    "Pa pascal": unit.pascal,
    "Da dalton amu": unit.dalton,
    "g gram": unit.gram,
    "deg degree °": unit.degree,
    "rad radian": unit.radian,
    "J joule": unit.joule,
    "kJ kilojoule": unit.kilojoule,
    "kcal kilocalorie": unit.kilocalorie,
    "mol mole": unit.mole,
}
_UNITS = {name.casefold(): value for names, value in _NAMES.items() for name in names.split()}

# The units in which each kind is stored and written. The first is the one used inside the package.
_SPELLINGS = {
    "length": ("nm", "angstrom"),
    "time": ("ps", "fs", "ns", "us", "s", "min", "h", "d"),
    "temperature": ("K",),
    "pressure": ("bar", "atm"),
    "rate": ("/ps", "/fs", "/ns"),
    "mass": ("dalton",),
    "angle": ("radians", "degrees"),
    "energy": ("kJ/mol", "kcal/mol"),
    "stiffness": ("kJ/mol/nm^2", "kcal/mol/angstrom^2", "kJ/mol/angstrom^2", "kcal/mol/nm^2"),
}

_NUMBER = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*\*?(.*)", re.DOTALL)
_COUNT = re.compile(r"\+?\d{1,40}(\.\d{0,40})?([eE][-+]?\d{1,2})?")
_FACTOR = re.compile(r"\s*([*/]?)\s*(?:\(([^()]+)\)|([^\W\d]+|°|1))(?:\s*\^\s*([-+]?\d))?\s*")


def _named_unit(name: str) -> unit.Unit:
    if name == "1":
        return unit.dimensionless
    key = name.casefold()
    # Only whole words take a plural: "as" and "hs" are not angstroms and hours.
    found = _UNITS.get(key, _UNITS.get(key.removesuffix("s")) if len(key) > 3 else None)
    if found is None:
        raise NCMCError(f"Unknown unit {name!r}.{suggest(name, ' '.join(_NAMES).split())}")
    return found


def _parse_unit(text: str) -> unit.Unit:
    rest = (
        unicodedata.normalize("NFC", text)
        .replace("**", "^")
        .replace("²", "^2")
        .replace("⁻¹", "^-1")
        .replace("_per_", "/")
        .replace("unit.", "")
        .strip()
    )
    product = unit.dimensionless
    while rest:
        factor = _FACTOR.match(rest)
        if factor is None:
            raise NCMCError(f"Cannot read the unit {text.strip()!r}. Write it like 'kcal/mol/angstrom^2'.")
        operator, group, name, power = factor.groups()
        exponent = int(power or 1) * (-1 if operator == "/" else 1)
        product = product * (_parse_unit(group) if group else _named_unit(name)) ** exponent
        rest = rest[factor.end() :]
    return product


_KINDS = {kind: {text: _parse_unit(text) for text in texts} for kind, texts in _SPELLINGS.items()}
_INTERNAL = {kind: next(iter(units.values())) for kind, units in _KINDS.items()}


def _kind_of(given: unit.Unit) -> str | None:
    return next((kind for kind, internal in _INTERNAL.items() if given.is_compatible(internal)), None)


def _spelling(given: unit.Unit, kind: str) -> str | None:
    for text, candidate in _KINDS[kind].items():
        if math.isclose(given.conversion_factor_to(candidate), 1.0, rel_tol=1e-12):
            return text
    return None


def _with_article(kind: str) -> str:
    return f"an {kind}" if kind[0] in "aeiou" else f"a {kind}"


def parse_quantity(value: object, kind: str) -> Quantity:
    """A finite scalar Quantity from a Quantity or from text such as "5 angstrom".

    `kind` is one of length, time, temperature, pressure, rate, mass, angle, energy and stiffness.
    """
    kind = kind.lower()
    number: Any
    if isinstance(value, str):
        if len(value) > LONGEST_QUANTITY:
            raise NCMCError(f"A quantity is longer than the limit of {LONGEST_QUANTITY} characters.")
        value = value.replace("\N{MINUS SIGN}", "-")
        if re.match(r"\s*[-+]?\d+,\d", value):
            raise NCMCError(
                f"The comma in {value!r} is ambiguous. Use a decimal point, and no thousands separator."
            )
    if isinstance(value, Quantity):
        number, given = value.value_in_unit(value.unit), value.unit
    elif isinstance(value, str) and (match := _NUMBER.fullmatch(value)):
        number, given = float(match[1]), _parse_unit(match[2])
    else:
        number, given = value, unit.dimensionless

    shown = repr(str(value) if isinstance(value, Quantity) else value)
    if isinstance(number, bool) or not isinstance(number, Real) or not math.isfinite(number):
        raise NCMCError(
            f"Expected {_with_article(kind)}, one finite number with a unit such as "
            f"'1 {_SPELLINGS[kind][0]}', not {shown}."
        )
    examples = " or ".join(f"'{float(number):g} {text}'" for text in _SPELLINGS[kind][:2])
    if given == unit.dimensionless:
        raise NCMCError(f"{shown} has no unit, and {_with_article(kind)} needs one. Did you mean {examples}?")
    if (found := _kind_of(given)) != kind:
        instead = f"{_with_article(found)}, " if found else ""
        raise NCMCError(f"{shown} is {instead}not {_with_article(kind)}. Did you mean {examples}?")

    # An unusual unit is converted now, so that writing the value and reading it back changes nothing.
    if (spelling := _spelling(given, kind)) is None:
        return Quantity(float(number) * given.conversion_factor_to(_INTERNAL[kind]), _INTERNAL[kind])
    return Quantity(float(number), _KINDS[kind][spelling])


def _known_kind(quantity: Quantity) -> str:
    kind = _kind_of(quantity.unit) if isinstance(quantity, Quantity) else None
    if kind is None:
        raise NCMCError(f"Expected a quantity with a unit, not {quantity!r}.")
    return kind


def format_quantity(quantity: Quantity) -> str:
    """Text that `parse_quantity` reads back exactly."""
    kind = _known_kind(quantity)
    quantity = parse_quantity(quantity, kind)
    number = repr(quantity.value_in_unit(quantity.unit)).removesuffix(".0")
    return f"{number} {_spelling(quantity.unit, kind)}".replace(" /", "/")


def plain(quantity: Quantity) -> float:
    """The number in nm, ps, kJ/mol, K, dalton and radians; a pressure in bar."""
    if not isinstance(quantity, Quantity):
        raise NCMCError(f"Expected a quantity with a unit, not {quantity!r}.")
    return float(quantity._value * _plain_factor(quantity.unit))


@cache  # OpenMM takes as long over a conversion as a small switch takes
def _plain_factor(given: unit.Unit) -> float:
    one, kind = Quantity(1.0, given), _kind_of(given)
    return float(
        one.value_in_unit(_INTERNAL[kind]) if kind else one.value_in_unit_system(unit.md_unit_system)
    )


def plain_array(quantity: Quantity) -> Floats:
    """A new float64 array in nm or nm/ps, from a Quantity or a sequence of them (box vectors)."""
    if isinstance(quantity, Quantity):
        # Quantity's own conversions copy a list of Vec3 element by element, which takes seconds.
        factor = Quantity(1.0, quantity.unit).value_in_unit_system(unit.md_unit_system)
        return np.asarray(quantity._value, dtype=np.float64) * factor
    if isinstance(quantity, list | tuple) and len(quantity) > 0:
        return np.array([plain_array(row) for row in quantity])
    raise NCMCError("Expected an array with a unit, such as `array * openmm.unit.nanometer`.")


def clock_seconds(time: Quantity) -> float:
    return plain(time) * 1e-12


def thermal_energy(temperature_in_kelvin: float) -> float:
    """kT in kJ/mol."""
    return plain(unit.MOLAR_GAS_CONSTANT_R * unit.kelvin) * temperature_in_kelvin


def _check_quantity(kind: str, value: object) -> Quantity:
    try:
        return parse_quantity(value, kind)
    except NCMCError as error:
        raise ValueError(str(error)) from None  # pydantic adds the key only to a ValueError


def _check_count(value: object) -> int:
    if isinstance(value, str) and _COUNT.fullmatch(text := value.strip()):
        value = int(text) if text.isdecimal() else float(text)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 0:
        raise ValueError(f"Expected a whole number, 0 or more, not {value!r}.")
    return int(value)


def _reads(kind: str) -> BeforeValidator:
    return BeforeValidator(partial(_check_quantity, kind))


_AS_TEXT = PlainSerializer(format_quantity, return_type=str)

Length = Annotated[Any, _reads("length"), _AS_TEXT]
Time = Annotated[Any, _reads("time"), _AS_TEXT]
Temperature = Annotated[Any, _reads("temperature"), _AS_TEXT]
Pressure = Annotated[Any, _reads("pressure"), _AS_TEXT]
Rate = Annotated[Any, _reads("rate"), _AS_TEXT]
Mass = Annotated[Any, _reads("mass"), _AS_TEXT]
Angle = Annotated[Any, _reads("angle"), _AS_TEXT]
Energy = Annotated[Any, _reads("energy"), _AS_TEXT]
Stiffness = Annotated[Any, _reads("stiffness"), _AS_TEXT]
Count = Annotated[int, BeforeValidator(_check_count)]
