"""Amber masks and MDTraj expressions.

ParmEd and MDTraj parse the text, and the result is evaluated here on whole arrays. Their own evaluators
visit an object for each atom, and MDTraj's runs the expression as Python.
"""

from __future__ import annotations

import ast
import itertools
import operator
import re
import sys
from fnmatch import fnmatchcase
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from openmm import app

from ncmcmove.chemistry.atom_table import AtomTable, Names
from ncmcmove.chemistry.residue_terms import check_numbers, extract_terms
from ncmcmove.core.arrays import Bools, Floats, Ints
from ncmcmove.core.errors import NCMCError, NeedsPositions, suggest
from ncmcmove.core.settings import normalise_selection
from ncmcmove.core.units import plain

DEEPEST = 10
_FRAMES_A_BRACKET = 600  # MDTraj's parser overflows Python's usual stack at three brackets
# Where a system has none of the name asked for, another name for the same thing serves.
_ALIASES = [
    names.split()
    for names in (
        "WAT HOH SOL H2O TIP3 TIP4 TIP5 TP3 T3P T4P T4E SPC OPC",
        "NA Na+ NA+ Na SOD",
        "CL Cl- CL- Cl CLA",
        "K K+ POT",
        "MG Mg2+ MG2 Mg",
    )
]
_COMPARISONS = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.In: np.isin,
}


def select(structure: AtomTable, selection: object) -> Ints:
    """The sorted atoms of a selection. Each part of a list must select something."""
    parts = normalise_selection(selection)
    chosen = np.zeros(structure.n_atoms, dtype=bool)
    for part in parts if isinstance(parts, list) else [parts]:
        if isinstance(part, str) and not part.strip().isdecimal():
            chosen |= _from_text(structure, part.strip())
        elif int(part) < structure.n_atoms:
            chosen[int(part)] = True
        else:
            raise NCMCError(f"Atom index {part} is out of range: they run from 0 to {structure.n_atoms - 1}.")
    return np.flatnonzero(chosen)


def within(positions: Floats, box: Floats | None, atoms: Ints | Bools, distance: float) -> Bools:
    """Which atoms are nearer than `distance` to any periodic image of any of `atoms`."""
    from scipy.spatial import KDTree

    centres = positions[atoms]
    if box is not None:
        inverse = np.linalg.inv(box)
        fractions = positions @ inverse % 1.0
        margin = distance * np.linalg.norm(inverse, axis=0)
        images = (fractions[atoms] + shift for shift in itertools.product((-1, 0, 1), repeat=3))
        centres = np.concatenate([x[(np.abs(x - 0.5) <= 0.5 + margin).all(axis=1)] for x in images]) @ box
        positions = fractions @ box
    return KDTree(centres).query(positions, distance_upper_bound=distance)[0] < distance


def _from_text(structure: AtomTable, text: str) -> Bools:
    if _depth(text) > DEEPEST:
        raise NCMCError(f"The selection {text[:40]!r}... nests deeper than the limit of {DEEPEST} brackets.")
    is_mask = text.lstrip("!( ").startswith((":", "@", "*"))
    chosen = _mask(structure, text) if is_mask else _expression(structure, text)
    check_numbers(structure, text, is_mask, chosen)
    if not chosen.any():
        raise NCMCError(f"The selection {text!r} is empty: it matches no atoms.{_hint(structure, text)}")
    return chosen


def _depth(text: str) -> int:
    return max(itertools.accumulate((letter == "(") - (letter == ")") for letter in text))


def _hint(structure: AtomTable, text: str) -> str:
    """Why a selection may be empty: the first residue or atom name in it that matches nothing."""
    asked = re.search(r"\b(?:residue|resSeq)[\s=]+(-?\d+)", text)
    if asked and int(asked[1]) not in (numbers := structure.residues_by_number):
        return f" The file has no residue {asked[1]}: its numbers lie from {min(numbers)} to {max(numbers)}."
    in_residues = np.zeros(structure.n_atoms, dtype=bool)
    for listed in re.findall(r"(?:(?<![<>]):|\bresn(?:ame)?[\s='\"]+)([\w+'*?,-]+)", text):
        for name in listed.strip("',").split(","):
            matched = _mask_item(structure, ":", name)
            in_residues |= matched
            if matched.any():
                continue
            if name[:1].isdigit() and not re.search("[A-Za-z]", name):
                own = name.isdecimal() and int(name) in structure.residues_by_number
                return f" Residue numbers run from 1 to {len(structure.residue_names)} in a mask." + (
                    f" For the file's own, write 'residue {name}'." if own else ""
                )
            if re.fullmatch(r"\d+[A-Z]", name):
                return f" For an insertion code, write 'residue {name}'."
            names = list(dict.fromkeys(structure.residue_names.tolist()))
            return f" No residue is named {name!r}." + (suggest(name, names) or _listing(names))
    present = structure.atom_names[in_residues] if in_residues.any() else structure.atom_names
    names = list(dict.fromkeys(present.tolist()))
    for listed in re.findall(r"(?:(?<![<>])@|\bname[\s='\"]+)([\w+',-]+)", text):
        for name in listed.strip(",").split(","):
            if name not in names and re.search("[A-Za-z]", name):
                return f" No atom there is named {name!r}." + (suggest(name, names) or _listing(names))
    return ""


def _listing(names: list[str]) -> str:
    return f" The names are {', '.join(names[:40])}{', ...' if len(names) > 40 else '.'}"


def _symbols(structure: AtomTable) -> Names:
    numbers, inverse = np.unique(structure.atomic_numbers, return_inverse=True)
    return np.array([app.Element.getByAtomicNumber(n).symbol if n else "VS" for n in numbers])[inverse]


def _mask(structure: AtomTable, text: str) -> Bools:
    from parmed.amber.mask import AmberMask
    from parmed.exceptions import MaskError

    class ArrayMask(AmberMask):
        def _selectElemMask(self, token: str) -> Bools | str:
            if token[0] in "<>":
                return token
            if token == "*":
                return np.ones(structure.n_atoms, dtype=bool)
            kind = token[:2] if token.startswith(("@/", "@%")) else token[0]
            return np.any([_mask_item(structure, kind, item) for item in token[len(kind) :].split(",")], 0)

        def _selectDistd(self, criterion: str, atoms: Bools) -> Bools:
            assert structure.positions is not None
            near = within(structure.positions, structure.box, atoms, float(criterion[2:]) / 10)
            if criterion[1] == ":":
                near = np.isin(structure.residue_index, structure.residue_index[near])
            return near if criterion[0] == "<" else ~near

        def _binop(self, symbol: str, first: Bools, second: Bools) -> Bools:
            return first & second if symbol == "&" else first | second

        def _neg(self, atoms: Bools) -> Bools:
            return ~atoms

    if structure.positions is None and re.search("[<>]", text):
        raise NeedsPositions(
            f"The distance mask {text!r} needs positions, and there are none here. "
            "Name the residues or atoms instead."
        )
    outline = SimpleNamespace(atoms=range(structure.n_atoms), coordinates=structure.positions)
    try:
        return np.asarray(ArrayMask(outline, text).Selection(), dtype=bool)
    except (MaskError, ValueError, TypeError, IndexError) as error:
        raise NCMCError(f"Cannot read the Amber mask {text!r}: {error}") from None


def _mask_item(structure: AtomTable, kind: str, item: str) -> Bools:
    """The atoms of one number, range or name, after ":", "@" or "@/"."""
    if kind == "@%":
        raise NCMCError("A mask cannot select by atom type (@%): an OpenMM Topology holds no types.")
    if numbers := re.fullmatch(r"(\d+)(?:-(\d+))?", item):
        number = 1 + (structure.residue_index if kind == ":" else np.arange(structure.n_atoms))
        return (int(numbers[1]) <= number) & (number <= int(numbers[2] or numbers[1]))
    names = structure.residue_names if kind == ":" else structure.atom_names
    if kind == "@/":
        names = _symbols(structure)
    pattern = re.sub(r"\\(.)", r"[\1]", item)
    matched = np.isin(names, [name for name in set(names.tolist()) if fnmatchcase(name, pattern)])
    if kind != ":":
        return matched
    return matched[structure.residue_index] if matched.any() else _solvent_called(structure, item)


def _solvent_called(structure: AtomTable, name: str) -> Bools:
    if name in _ALIASES[0]:
        return structure.is_water
    aliases = next((names for names in _ALIASES if name in names), [])
    return np.isin(structure.residue_names, aliases)[structure.residue_index] & structure.is_solvent


def _expression(structure: AtomTable, text: str) -> Bools:
    from mdtraj.core.selection import SelectionKeyword, parse_selection

    limit, (plain_text, terms) = sys.getrecursionlimit(), extract_terms(structure, text)
    try:
        sys.setrecursionlimit(limit + _FRAMES_A_BRACKET * (_depth(text) + 1))
        chosen = np.asarray(_evaluate(structure, parse_selection(plain_text).astnode, terms))
        if chosen.dtype != bool:
            raise ValueError("not a condition")
    except (ValueError, TypeError, SyntaxError, RecursionError, re.error):
        word = re.split(r"[\s@]", text)[0]
        if word in structure.residue_names or word in structure.atom_names:
            hint = f" Did you mean {(':' if word in structure.residue_names else '@') + text!r}?"
        else:
            known = [
                *SelectionKeyword.keyword_aliases,
                "and",
                "or",
                "not",
                "to",
                "chain",
                "insertion",
                "none",
            ]
            unknown = [word for word in re.findall(r"\b[a-z_]{2,}\b", text) if word not in known]
            hint = suggest(unknown[0], known) if unknown else ""
        raise NCMCError(
            f"Cannot read the selection {text!r} as an Amber mask (such as ':LIG@C9') "
            f"or an MDTraj expression (such as 'resname LIG and name C9').{hint}"
        ) from None
    finally:
        sys.setrecursionlimit(limit)
    return np.broadcast_to(chosen, structure.n_atoms)


def _evaluate(structure: AtomTable, node: ast.AST, terms: dict[str, Bools]) -> Any:
    """The value for every atom of a node of MDTraj's syntax tree. Any other syntax is refused."""
    match node:
        case ast.Constant(value):
            return value
        case ast.List(items):
            return [_evaluate(structure, item, terms) for item in items]
        case ast.Attribute():
            return _column(structure, ast.unparse(node).removeprefix("atom."))
        case ast.UnaryOp(ast.Not(), operand):
            return np.logical_not(_evaluate(structure, operand, terms))
        case ast.BoolOp(kind, operands):
            conditions = np.broadcast_arrays(*(_evaluate(structure, operand, terms) for operand in operands))
            return np.all(conditions, axis=0) if isinstance(kind, ast.And) else np.any(conditions, axis=0)
        case ast.Compare(ast.Attribute(attr="segment_id"), _, [ast.Constant(str(name))]) if name in terms:
            return terms[name]
        case ast.Compare(ast.Call(args=[ast.Constant(str(pattern)), subject])):
            names = _evaluate(structure, subject, terms)
            return np.isin(names, [name for name in np.unique(names) if re.match(pattern, name)])
        case ast.Compare(
            ast.Attribute(ast.Attribute(attr="residue"), "name"), [ast.Eq()], [ast.Constant(str(name))]
        ) if name not in structure.residue_names:
            return _solvent_called(structure, name)
        case ast.Compare(left, kinds, rights) if all(type(kind) in _COMPARISONS for kind in kinds):
            sides = itertools.pairwise(_evaluate(structure, side, terms) for side in (left, *rights))
            tests: list[Any] = [_COMPARISONS[type(kind)] for kind in kinds]
            return np.all([test(*pair) for test, pair in zip(tests, sides, strict=True)], axis=0)
    raise ValueError("not part of the selection language")


def _column(structure: AtomTable, attribute: str) -> NDArray[Any]:
    """An attribute of MDTraj's Atom, for every atom."""
    from mdtraj.core.topology import Residue

    names, residue_of, residues = structure.atom_names, structure.residue_index, structure.topology.residues

    def by_residue_name(attribute: str) -> NDArray[Any]:
        unique, inverse = np.unique(structure.residue_names, return_inverse=True)
        values = [getattr(Residue(name, 0, None, 0), attribute) for name in unique.tolist()]
        return np.array(["" if value is None else value for value in values])[inverse][residue_of]

    match attribute:
        case "name":
            return names
        case "index":
            return np.arange(structure.n_atoms)
        case "n_bonds":
            return np.bincount(structure.bonds.ravel(), minlength=structure.n_atoms)
        case "element.symbol":
            return _symbols(structure)
        case "element.mass":
            numbers, inverse = np.unique(structure.atomic_numbers, return_inverse=True)
            return np.array([plain(app.Element.getByAtomicNumber(n).mass) if n else 0 for n in numbers])[
                inverse
            ]
        case "is_backbone":
            return _column(structure, "residue.is_protein") & np.isin(names, ["N", "CA", "C", "O"])
        case "is_sidechain":
            return _column(structure, "residue.is_protein") & ~np.isin(
                names, ["N", "CA", "C", "O", "H", "HA"]
            )
        case "residue.name" | "residue.code" | "residue.is_nucleic":
            return by_residue_name(attribute.removeprefix("residue."))
        case "residue.is_protein":  # MDTraj's list lacks some of the names that force fields use
            backbone = [np.isin(residue_of, residue_of[names == name]) for name in ("N", "CA", "C")]
            return by_residue_name("is_protein") | np.all(backbone, axis=0)
        case "residue.is_water":
            return structure.is_water
        case "residue.index":
            return residue_of
        case "residue.resSeq":
            return np.array([address.number for address in structure.addresses])[residue_of]
        case "residue.chain.index":
            return np.array(structure.chain_index)[residue_of]
        case "segment_id":
            return np.array([str(residue.chain.id) for residue in residues()])[residue_of]
    raise ValueError("not part of the selection language")
