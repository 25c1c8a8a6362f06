"""A PDB or mmCIF file as a list of residues, with one location for each atom."""

import io
import warnings
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
from openmm.app.internal.pdbx.reader.PdbxReader import PdbxReader
from openmm.app.internal.pdbx.writer.PdbxWriter import PdbxWriter
from pdbfixer import PDBFixer

from ncmcmove.chemistry.loading.files import format_of, reading
from ncmcmove.chemistry.loading.pdb import read_mmcif, read_pdb
from ncmcmove.chemistry.numbering import Address, addresses
from ncmcmove.chemistry.preparation.record import Record
from ncmcmove.core.arrays import Bools, Floats
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.units import plain_array

# Names that state a protonation: the residue, and OpenMM's variant of it.
_STATES = {
    **dict.fromkeys(("HID", "HSD"), ("HIS", "HID")),
    **dict.fromkeys(("HIE", "HSE"), ("HIS", "HIE")),
    **dict.fromkeys(("HIP", "HSP"), ("HIS", "HIP")),
    "ASH": ("ASP", "ASH"),
    "GLH": ("GLU", "GLH"),
    "LYN": ("LYS", "LYN"),
    "CYM": ("CYS", "CYM"),
    "CYX": ("CYS", None),
    "DOD": ("HOH", None),
}
_LONGEST_BOND = 0.22  # nm


@dataclass(eq=False)
class Residue:
    name: str
    address: Address
    atoms: list[str]
    elements: np.ndarray  # atomic numbers; 0 for none
    positions: Floats
    variant: str | None = None
    parent: str | None = None  # of a modified amino acid

    def __str__(self) -> str:
        return title(self.name, self.address)

    @property
    def heavy(self) -> Floats:
        return self.positions[self.elements > 1]

    def at(self, atom: str) -> Floats | None:
        return self.positions[self.atoms.index(atom)] if atom in self.atoms else None

    def keep(self, wanted: Bools) -> None:
        self.atoms = [atom for atom, is_kept in zip(self.atoms, wanted, strict=True) if is_kept]
        self.elements, self.positions = self.elements[wanted], self.positions[wanted]

    def drop(self, *atoms: str) -> None:
        self.keep(~np.isin(self.atoms, atoms))


class Link(NamedTuple):
    """A bond between two residues."""

    first: Residue
    first_atom: str
    second: Residue
    second_atom: str


class ProteinFile(NamedTuple):
    residues: list[Residue]
    links: list[Link]
    fixer: PDBFixer


class _Row(NamedTuple):
    address: tuple[str, str]  # the chain, and the number with its insertion code
    residue: str
    location: str
    occupancy: float


def title(name: str, address: Address) -> str:
    return f"{address.chain}:" * bool(address.chain) + f"{name} {address.numeral}"


def read_protein(file: Path, record: Record) -> ProteinFile:
    with reading(file, "protein") as path, TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "WARNING: (duplicate atom|two consecutive residues)")
        if (kind := format_of(path)) not in ("pdb", "cif"):
            raise NCMCError(f"The protein file {file} must be a PDB or mmCIF file, named .pdb or .cif.")
        text, rows = (_single_pdb if kind == "pdb" else _single_mmcif)(path.read_text(), record)
        (single := Path(folder) / f"protein.{kind}").write_text(text)
        parsed = (read_pdb if kind == "pdb" else read_mmcif)(single, file)
        fixer = PDBFixer(**{"pdbfile" if kind == "pdb" else "pdbxfile": io.StringIO(text)})
    _note_missing_ends(fixer, record)
    fixer.findNonstandardResidues()
    parents = {residue.name: parent for residue, parent in fixer.nonstandardResidues}
    variants = {row.address: _STATES[row.residue][1] for row in rows if row.residue in _STATES}
    x, residues = plain_array(parsed.positions), []
    for each, address in zip(parsed.topology.residues(), addresses(parsed.topology), strict=True):
        atoms = list(each.atoms())
        numbers = np.array([atom.element.atomic_number if atom.element else 0 for atom in atoms])
        names, positions = [atom.name for atom in atoms], x[[atom.index for atom in atoms]]
        variant = variants.get((address.chain, address.numeral))
        residues.append(
            Residue(each.name, address, names, numbers, positions, variant, parents.get(each.name))
        )
    links = [
        Link(residues[a.residue.index], a.name, residues[b.residue.index], b.name)
        for a, b in parsed.topology.bonds()
        if a.residue is not b.residue and np.linalg.norm(x[a.index] - x[b.index]) < _LONGEST_BOND
    ]
    return ProteinFile(residues, links, fixer)


def _note_missing_ends(fixer: PDBFixer, record: Record) -> None:
    """By the file's sequence. Gaps inside a chain are found from the coordinates, which every file has."""
    fixer.findMissingResidues()
    chains = [list(chain.residues()) for chain in fixer.topology.chains()]
    for (chain, place), names in fixer.missingResidues.items():
        if place in (0, len(chains[chain])):
            end = chains[chain][max(place - 1, 0)]
            where = f"{'after' if place else 'before'} {end.name} {end.id}"
            record.note("Residues of the sequence that are missing, and not built", f"{len(names)} {where}")
    fixer.missingResidues = {}


def _kept_rows(rows: list[_Row], record: Record) -> list[bool]:
    """Each residue keeps its most occupied location, and the first of equals."""
    if not rows:
        raise ValueError("it holds no atoms")
    options: dict[tuple[str, str], dict[str, list[_Row]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        if row.location:
            options[row.address][row.location].append(row)
    best = {}
    for (chain, numeral), locations in options.items():
        shares = {name: round(np.mean([row.occupancy for row in own]), 6) for name, own in locations.items()}
        best[chain, numeral] = name = max(shares, key=shares.__getitem__)
        if len(shares) > 1:
            residue = f"{chain}:" * bool(chain) + f"{locations[name][0].residue} {numeral}"
            record.note("Alternate locations chosen", f"{residue}: {name} (occupancy {shares[name]:.2f})")
    return [not row.location or row.location == best[row.address] for row in rows]


def _occupancy(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return 1.0


def _note_models(count: int, record: Record) -> None:
    if count > 1:
        record.warn("Models", f"only the first of {count} is used")


def _single_pdb(text: str, record: Record) -> tuple[str, list[_Row]]:
    lines, models, atoms = list[str](), 0, []
    for line in text.splitlines():
        models += line.startswith("MODEL")
        if line.startswith(("ATOM", "HETATM")) and models <= 1:
            atoms.append(len(lines))
            lines.append(line.ljust(80))
        elif not line.startswith(("ATOM", "HETATM", "ANISOU", "MODEL", "ENDMDL")):
            lines += [line] * (models <= 1 or not line.startswith("TER"))
    _note_models(models, record)
    rows = [
        _Row((line[21].strip(), line[22:27].strip()), line[17:21].strip(), line[16].strip(), occupancy)
        for line in map(lines.__getitem__, atoms)
        for occupancy in [_occupancy(line[54:60])]
    ]
    for index, row, is_kept in zip(atoms, rows, _kept_rows(rows, record), strict=True):
        name = f"{_STATES[row.residue][0]} " if row.residue in _STATES else lines[index][17:21]
        lines[index] = f"{lines[index][:16]} {name}{lines[index][21:]}" * is_kept
    return "\n".join(filter(None, lines)) + "\n", rows


def _single_mmcif(text: str, record: Record) -> tuple[str, list[_Row]]:
    blocks = list[Any]()
    PdbxReader(io.StringIO(text)).read(blocks)
    table = blocks[0].getObj("atom_site")
    if table is None:
        raise ValueError("it holds no atoms")

    def value(row: list[str], *columns: str) -> str:
        present = [row[k] for k in map(table.getAttributeIndex, columns) if k >= 0]
        return next((each for each in present if each not in (".", "?")), "")

    models = [value(row, "pdbx_PDB_model_num") for row in table.getRowList()]
    _note_models(len(set(models)), record)
    first = [row for row, model in zip(table.getRowList(), models, strict=True) if model == models[0]]
    rows = [
        _Row(
            (
                value(row, "auth_asym_id", "label_asym_id"),
                value(row, "auth_seq_id", "label_seq_id") + value(row, "pdbx_PDB_ins_code"),
            ),
            value(row, "auth_comp_id", "label_comp_id"),
            value(row, "label_alt_id"),
            _occupancy(value(row, "occupancy")),
        )
        for row in first
    ]
    kept = [row for row, is_kept in zip(first, _kept_rows(rows, record), strict=True) if is_kept]
    for row in kept:
        for column in ("auth_comp_id", "label_comp_id", "label_alt_id"):
            if (k := table.getAttributeIndex(column)) >= 0:
                row[k] = "." if column == "label_alt_id" else _STATES.get(row[k], [row[k]])[0]
    table.setRowList(kept)
    PdbxWriter(written := io.StringIO()).write(blocks[:1])
    return written.getvalue(), rows
