"""Seeded properties of our parsers for quantities and selections, and untidy input files."""

import gzip
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
import openmm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ncmcmove as nm
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.units import format_quantity, parse_quantity, plain

from helpers import toys
from helpers.commands import SYSTEM

seeded = settings(max_examples=150, derandomize=True, deadline=None)
UNITS = [
    ("length", "angstroms", 0.1),
    ("length", "\u00c5", 0.1),
    ("length", "nm", 1),
    ("time", "fs", 1e-3),
    ("temperature", "K", 1),
    ("rate", "/picosecond", 1),
    ("stiffness", "kcal/mol/A^2", 418.4),
]


@seeded
@given(
    st.floats(-1e9, 1e9),
    st.sampled_from(UNITS),
    st.sampled_from(["", " ", " * ", "*"]),
    st.sampled_from([str.upper, str.lower, str]),
)
def test_a_quantity_reads_alike_however_it_is_spelt_and_writes_back(number, unit, gap, case):
    kind, name, factor = unit
    quantity = parse_quantity(f" {number!r}{gap}{case(name)} ", kind)
    assert plain(quantity) == pytest.approx(number * factor)
    assert plain(parse_quantity(format_quantity(quantity), kind)) == plain(quantity)


@seeded
@given(
    st.lists(st.sampled_from([*"0159.e-+ */^(),\u00c5_", "nm", "K", "ps", "mol", "1e400", "^9"]), max_size=14)
)
def test_any_text_is_a_finite_quantity_or_a_clear_error(words):
    with suppress(nm.NCMCError):
        assert np.isfinite(plain(parse_quantity("".join(words), "length")))


@cache
def structure():
    model = toys.pocket("field")
    return Structure(model.topology, model.system, np.array(model.positions._value), model.box._value)


def selections():
    """A mask, the same as an MDTraj expression, and the atoms by plain set logic."""
    atoms = list(structure().topology.atoms())
    leaves = [
        (f":{n}", f"resname {n}", {a.index for a in atoms if a.residue.name == n}) for n in ("LIG", "ENV")
    ]
    leaves += [(f"@{n}", f"name {n}", {a.index for a in atoms if a.name == n}) for n in ("C1", "CA")]
    leaves += [(":2-4", "resid 1 to 3", set(range(7, 16))), ("@3-9", "index 2 to 8", set(range(2, 9)))]

    def combined(parts):
        return st.one_of(
            st.builds(
                lambda a, b: (f"({a[0]})&({b[0]})", f"({a[1]}) and ({b[1]})", a[2] & b[2]), parts, parts
            ),
            st.builds(
                lambda a, b: (f"({a[0]}) | ({b[0]})", f"({a[1]}) or ({b[1]})", a[2] | b[2]), parts, parts
            ),
            st.builds(lambda a: (f"!({a[0]})", f"not ({a[1]})", set(range(len(atoms))) - a[2]), parts),
        )

    return st.recursive(st.sampled_from(leaves), combined, max_leaves=4)


@settings(seeded, max_examples=40)
@given(st.deferred(selections))
def test_masks_and_expressions_follow_set_logic(selection):
    for text in selection[:2]:
        if selection[2]:
            assert set(structure().select(text)) == selection[2]
        else:
            with pytest.raises(nm.NCMCError, match="empty"):
                structure().select(text)


@seeded
@given(
    st.lists(
        st.sampled_from([*":@*!&|()<>,-=/%\\[ '", "LIG", "1", "5.0", "name ", " and ", "=~"]), max_size=9
    )
)
def test_any_text_is_a_selection_or_a_clear_error(words):
    with suppress(nm.NCMCError):
        assert 0 < len(structure().select("".join(words))) <= structure().n_atoms


def test_an_expression_may_nest_up_to_the_limit():
    assert structure().select("(" * 10 + "name CA" + ")" * 10).tolist() == [1]


def test_a_number_in_two_chains_is_refused_with_ways_to_say_it():
    model = toys.pocket()
    first, *_, last = model.topology.residues()
    last.chain, last.id = model.topology.addChain("B"), first.id
    both = Structure(model.topology, model.system)
    for text in ":1", ":1@CA", "resSeq 1":
        with pytest.raises(nm.NCMCError, match=r"in 2 chains.*'resid 0' \(VAL.*'resid 6' \(ENV"):
            both.select(text)
    assert both.select(both.describe(1)).tolist() == [1]


@pytest.mark.parametrize("name", [":WAT", ":HOH", ":SOL", ":TIP3", "resname HOH"])
def test_water_answers_to_every_usual_name(data, name):
    model = nm.load(data / "butene_water/system.top", data / "butene_water/system.gro")
    found = Structure(model.topology, model.system)
    assert found.select(name).tolist() == np.flatnonzero(found.is_water).tolist() != []


@pytest.mark.parametrize(
    "spoil",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: gzip.compress((text.replace("ACE\n", "caf\u00e9\n", 1) + "\n\n").encode("cp1252")),
    ],
)
def test_untidy_input_files_give_the_same_system(tmp_path, spoil):
    for role, path in SYSTEM.items():
        (tmp_path / f"mon {role} \u00e9").write_bytes(spoil(Path(path).read_text()))
    clean, untidy = nm.load(**SYSTEM), nm.load(*(tmp_path / f"mon {role} \u00e9" for role in SYSTEM))
    assert openmm.XmlSerializer.serialize(untidy.system) == openmm.XmlSerializer.serialize(clean.system)
    assert np.array_equal(untidy.positions._value, clean.positions._value)
