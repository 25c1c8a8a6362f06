"""Residues by the file's own numbers: the terms that MDTraj's language lacks, and numbers that mislead."""

import logging
import re
from collections.abc import Iterator

import numpy as np

from ncmcmove.chemistry.atom_table import AtomTable
from ncmcmove.chemistry.numbering import is_as_first_read
from ncmcmove.core.arrays import Bools
from ncmcmove.core.errors import NCMCError

logger = logging.getLogger(__name__)

_WORD = r"""(?!(?:and|or|not)\b)(?:"[^"]*"|'[^']*'|\w+)"""
_NUMERAL = r"-?\d+[A-Za-z]?\b"
_ITEM = rf"{_NUMERAL}(?:\s+to\s+{_NUMERAL})?"
_TERM = re.compile(
    rf"\b(?P<key>chain|insertion|chainid(?=[\s=]+['\"]?[A-Z]))[\s=]+(?P<words>{_WORD}(?:\s+{_WORD})*)"
    rf"|\b(?:residue|resSeq)[\s=]+(?P<items>{_ITEM}(?:\s+{_ITEM})*)"
)
_NARROWED = r"\b(chain|chainid|segname|segment_id|resname|resn)\b"
_LISTED = 4  # residues in a message


def extract_terms(structure: AtomTable, text: str) -> tuple[str, dict[str, Bools]]:
    """The expression with a made-up segment name in the place of each such term, and each name's atoms."""
    terms: dict[str, Bools] = {}

    def stand_in(term: re.Match[str]) -> str:
        if term["items"]:
            chosen = _numbered(structure, term["items"])
        else:
            words = [word.strip("'\"") for word in re.findall(_WORD, term["words"])]
            if term["key"] == "insertion":
                chosen = np.array([(each.code or "none") in words for each in structure.addresses])
            else:
                chosen = _in_chains(structure, words)
        terms[name := f"term{len(terms)}"] = chosen[structure.residue_index]
        return f"segname {name}"

    return _TERM.sub(stand_in, text), terms


def _in_chains(structure: AtomTable, names: list[str]) -> Bools:
    chains = [each.chain for each in structure.addresses]
    if lacking := [name for name in names if name not in chains]:
        known = list(dict.fromkeys(chains))
        raise NCMCError(
            f"No chain is named {lacking[0]!r}. The names are {', '.join(map(repr, known[:20]))}"
            f"{', ...' if len(known) > 20 else '.'}"
        )
    return np.isin(chains, names)


def _numbered(structure: AtomTable, items: str) -> Bools:
    """A bare number takes all its insertion codes."""
    chosen = np.zeros(len(structure.addresses), bool)
    for item in re.findall(_ITEM, items):
        ends = re.findall(r"(-?\d+)([A-Za-z]?)\b", item)
        low, high = (int(ends[0][0]), ends[0][1]), (int(ends[-1][0]), ends[-1][1] or "~")
        chosen |= [low <= each[1:] <= high for each in structure.addresses]
    return chosen


def by_address(structure: AtomTable, residue: int) -> str:
    """An expression for exactly this residue, in the file's terms as far as they tell it from the rest."""
    own, names = structure.addresses[residue], structure.residue_names
    rivals = [k for k in structure.residues_by_number[own.number] if k != residue]
    parts = [f"residue {own.numeral}"]
    if not re.fullmatch(_NUMERAL, own.numeral):
        return f"resid {residue}"
    if not own.code and any(structure.addresses[k].code for k in rivals):
        parts.append("insertion none")
    rivals = [k for k in rivals if structure.addresses[k].code == own.code]
    elsewhere = {
        k for k in structure.residues_by_number[own.number] if structure.addresses[k].chain != own.chain
    }
    if elsewhere and re.fullmatch(r"\w+", own.chain) and own.chain not in ("and", "or", "not"):
        parts.append(f"chain {own.chain}")
        rivals = [k for k in rivals if k not in elsewhere]
    if rivals and names[residue] not in names[rivals] and re.fullmatch(r"[A-Z]\w*", names[residue]):
        return " and ".join([*parts, f"resname {names[residue]}"])
    return f"resid {residue}" if rivals else " and ".join(parts)


def check_numbers(structure: AtomTable, text: str, is_mask: bool, chosen: Bools) -> None:
    """Refuses a number that several chains share, and warns of one that may not mean what was meant."""
    doubts = _mask_doubts(structure, text) if is_mask else _expression_doubts(structure, text, chosen)
    for doubt in doubts:
        if doubt not in structure.doubts_told:
            structure.doubts_told.add(doubt)
            logger.warning("%s", doubt)


def _options(structure: AtomTable, residues: list[int]) -> str:
    return " or ".join(
        f"'{by_address(structure, k)}' ({structure.residue_names[k]}{structure.addresses[k].numeral})"
        for k in residues[: 2 * _LISTED]
    )


def _refuse(structure: AtomTable, text: str, number: str, residues: list[int]) -> None:
    options = " or ".join(
        f"'resid {k}' ({structure.residue_names[k]} in chain {structure.addresses[k].chain})"
        for k in residues[:_LISTED]
    )
    raise NCMCError(
        f"The residue number {number} in {text!r} is in {len(residues)} chains. Write {options}, "
        f"or in the file's terms, '{by_address(structure, residues[0])}'."
    )


def _solute_numbered(structure: AtomTable, number: int) -> list[int]:
    return [k for k in structure.residues_by_number.get(number, []) if structure.is_solute_residue[k]]


def _mask_doubts(structure: AtomTable, text: str) -> Iterator[str]:
    """A mask counts through all chains, but someone who reads 111 in a file may mean that one."""
    items = [item for listed in re.findall(r"(?<![<>]):\s*([\w,+*-]+)", text) for item in listed.split(",")]
    for item in items:
        if len(residues := structure.residues_numbered.get(item, [])) > 1:
            _refuse(structure, text, item, [residue.index for residue in residues])
    for number in (int(n) for item in items if re.fullmatch(r"\d+(-\d+)?", item) for n in item.split("-")):
        if not 0 < number <= len(structure.addresses) or not structure.is_renumbered(number - 1):
            continue
        name, meant = structure.residue_names[number - 1], _solute_numbered(structure, number)
        if not meant and not structure.is_solute_residue[number - 1]:
            continue
        yield (
            f"A mask counts residues from 1, so {number} in {text!r} is the file's "
            f"{name}{structure.addresses[number - 1].numeral}, or '{by_address(structure, number - 1)}'. "
        ) + (
            f"The file's residue {number} is {' or '.join(structure.residue_names[meant[:_LISTED]])}: "
            f"for that, write {_options(structure, meant)}."
            if meant
            else f"The file's solute has no residue {number}."
        )
        return


def _expression_doubts(structure: AtomTable, text: str, chosen: Bools) -> Iterator[str]:
    items = [item for term in _TERM.finditer(text) for item in re.findall(_ITEM, term["items"] or "")]
    touched = set(structure.residue_index[chosen].tolist())
    for numeral in (item for item in items if re.fullmatch(_NUMERAL, item)):
        found = _solute_numbered(structure, int(re.sub("[A-Za-z]", "", numeral)))
        taken = [k for k in found if k in touched]
        taken = [k for k in taken if numeral[-1].isdigit() or structure.addresses[k].numeral == numeral]
        chains = {(structure.chain_index[k], structure.addresses[k].chain): k for k in reversed(taken)}
        if len(chains) > 1 and not re.search(_NARROWED, text) and not is_as_first_read(structure.topology):
            _refuse(structure, text, numeral, sorted(chains.values()))
        if len(taken) > len(chains) or (len(taken) > 1 and not re.search(r"\bchain", text)):
            numerals = ", ".join(structure.addresses[k].numeral for k in taken[: 2 * _LISTED])
            yield (
                f"{text!r} takes {len(taken)} residues: {numerals}. "
                f"For one alone, write {_options(structure, taken)}."
            )
