"""Output that other programs and other systems can live with."""

from pathlib import Path

import numpy as np
import pytest
from openmm import app
from openmm.app import pdbfile

from ncmcmove.storage import files
from ncmcmove.storage.trajectory import write_pdb


def write_waters(path, count):
    topology = app.Topology()
    chain = topology.addChain()
    for _ in range(count):
        residue = topology.addResidue("WAT", chain)
        oxygen = topology.addAtom("O", app.element.oxygen, residue)
        for name in "H1", "H2":
            topology.addBond(oxygen, topology.addAtom(name, app.element.hydrogen, residue))
    write_pdb(path, topology, np.zeros((3 * count, 3)), None, np.arange(3 * count))


def test_no_bond_is_written_with_a_hexadecimal_serial(tmp_path, monkeypatch):
    real = pdbfile._formatIndex
    monkeypatch.setattr(pdbfile, "_formatIndex", lambda n, places: real(n + 99_990 * (places == 5), places))
    write_waters(tmp_path / "a.pdb", 5)
    bonds = [line[6:] for line in (tmp_path / "a.pdb").read_text().splitlines() if line.startswith("CONECT")]
    assert len(bonds) == 9
    assert all(line.isdecimal() for line in bonds)


@pytest.mark.slow
def test_mdanalysis_opens_a_topology_above_99999_atoms(tmp_path):
    import MDAnalysis

    write_waters(tmp_path / "a.pdb", 33_400)
    universe = MDAnalysis.Universe(str(tmp_path / "a.pdb"))
    assert (len(universe.atoms), len(universe.residues)) == (100_200, 33_400)


@pytest.mark.parametrize("refusals", [3, 1000])
def test_a_rename_waits_a_while_for_a_reader_on_windows(tmp_path, monkeypatch, refusals):
    (path := tmp_path / "checkpoint").write_text("old")
    real, left = Path.replace, iter(range(refusals))

    def replace(source, target):
        if next(left, None) is None:
            return real(source, target)
        error = PermissionError("the file is being used by another process")
        error.winerror = 32
        raise error

    def save():
        with files.replacing(path, tmp_path / "previous") as file:
            file.write(b"new")

    monkeypatch.setattr(Path, "replace", replace)
    monkeypatch.setattr(files, "sleep", lambda _: None)
    if refusals == 3:
        save()
    else:
        with pytest.raises(PermissionError):
            save()
    assert path.read_text() == ("new" if refusals == 3 else "old")
