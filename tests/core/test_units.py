import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openmm import Vec3, unit

from ncmcmove.core.errors import NCMCError
from ncmcmove.core.units import format_quantity, parse_quantity, plain, plain_array, thermal_energy


@pytest.mark.parametrize(
    ("value", "kind", "expected"),
    [
        ("300 K", "temperature", 300),
        ("300K", "temperature", 300),
        ("5 angstrom", "length", 0.5),
        ("5 Å", "length", 0.5),
        ("5 * angstroms", "length", 0.5),
        ("0.5 nm", "length", 0.5),
        ("5e2 pm", "length", 0.5),
        (5 * unit.angstrom, "length", 0.5),
        ("2 fs", "time", 0.002),
        ("1/ps", "rate", 1),
        ("1 * 1/picoseconds", "rate", 1),
        ("1000 ns^-1", "rate", 1),
        ("1 atm", "pressure", 1.01325),
        ("3.024 * daltons", "mass", 3.024),
        ("180°", "angle", math.pi),
        ("-1 kcal/mol", "energy", -4.184),
        ("5 kcal/mol/A^2", "stiffness", 2092),
        ("5 kcal/(mol Å²)", "stiffness", 2092),
        ("5 kilocalories_per_mole/angstroms**2", "stiffness", 2092),
        (str(5 * unit.kilocalorie_per_mole / unit.angstrom**2), "stiffness", 2092),
    ],
)
def test_quantities_are_read_and_written_back(value, kind, expected):
    quantity = parse_quantity(value, kind)
    assert plain(quantity) == pytest.approx(expected)
    assert plain(parse_quantity(format_quantity(quantity), kind)) == plain(quantity)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (5, "no unit.*'5 angstrom'"),
        ("5", "no unit"),
        ("5 K", "a temperature, not a length"),
        (5 * unit.kelvin, "a temperature, not a length"),
        ("5 angstrum", "Did you mean 'angstrom'"),
        ("5 nm/", "Cannot read the unit"),
        ("1e999 nm", "finite"),
        (math.nan * unit.nanometer, "finite"),
        ([1, 2] * unit.nanometer, "one finite number"),
        (True, "Expected a length"),
        (None, "Expected a length"),
        ("2 * 3 nm", "Cannot read the unit"),
    ],
)
def test_mistakes_name_their_cause(value, message):
    with pytest.raises(NCMCError, match=message):
        parse_quantity(value, "length")


@given(st.floats(-1e30, 1e30), st.sampled_from([unit.nanometer, unit.angstrom, unit.meter]))
def test_text_round_trips_exactly(number, length):
    quantity = parse_quantity(number * length, "length")
    assert parse_quantity(format_quantity(quantity), "length") == quantity


def test_arrays_come_out_as_copies_in_nm_and_ps():
    rows = [Vec3(10, 0, 0), Vec3(0, 20, 0)]
    for quantity in (rows * unit.angstrom, [row * unit.angstrom for row in rows]):
        np.testing.assert_allclose(plain_array(quantity), [[1, 0, 0], [0, 2, 0]])
    np.testing.assert_allclose(plain_array(np.ones(3) * unit.angstrom / unit.femtosecond), 100)
    original = np.ones((2, 3))
    assert not np.shares_memory(plain_array(unit.Quantity(original, unit.nanometer)), original)
    with pytest.raises(NCMCError, match="with a unit"):
        plain_array(original)


def test_thermal_energy():
    assert thermal_energy(300) == pytest.approx(2.4943388)
