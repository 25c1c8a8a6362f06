"""The moved molecule in RDKit: its symmetry, its flexibility and its picture."""

from typing import Any

import numpy as np
from rdkit import Chem
from rdkit.Chem import rdDepictor, rdMolDescriptors
from rdkit.Chem.Draw import rdMolDraw2D

from ncmcmove.analysis.records import Description
from ncmcmove.chemistry.molecules import skeleton_of, with_bond_orders
from ncmcmove.core.arrays import Ints
from ncmcmove.core.errors import NCMCError

_MOST_SYMMETRIES = 200


def _skeleton(description: Description) -> tuple[Any, dict[int, int]]:
    """The graph alone, in which a carboxylate's oxygens are alike, and each atom's place in it."""
    molecule = description["molecule"]
    skeleton = skeleton_of(dict(zip(molecule["atoms"], molecule["elements"], strict=True)), molecule["bonds"])
    skeleton.UpdatePropertyCache(strict=False)
    Chem.FastFindRings(skeleton)
    return skeleton, {atom: place for place, atom in enumerate(molecule["atoms"])}


def _molecule(description: Description) -> Any:
    skeleton, known = _skeleton(description)[0], description["molecule"]
    try:
        return Chem.RemoveHs(
            with_bond_orders(skeleton, known["charge"], known.get("smiles")),
            updateExplicitCount=True,
            sanitize=False,
        )
    except (NCMCError, ValueError):  # a picture with single bonds still serves
        return skeleton


def fold_symmetry(description: Description) -> int:
    """Into how many identical positions a dihedral's turning side can be turned."""
    (skeleton, places), (_, first, second, _) = _skeleton(description), description["atoms"]
    ranks = list(Chem.CanonicalRankAtoms(skeleton, breakTies=False))
    branches = [
        ranks[a.GetIdx()]
        for a in skeleton.GetAtomWithIdx(places[second]).GetNeighbors()
        if a.GetIdx() != places.get(first)
    ]
    return len(branches) if len(set(branches)) == 1 else 1


def symmetries(description: Description) -> Ints:
    """The renumberings of a pose's atoms that leave the molecule the same."""
    skeleton, places = _skeleton(description)
    kept, graph = [places[atom] for atom in description["atoms"]], Chem.RWMol(skeleton)
    for atom in graph.GetAtoms():  # a label that matching respects, once the hydrogens are gone
        atom.SetIsotope(1 + atom.GetDegree())
    for place in sorted(set(range(graph.GetNumAtoms())) - set(kept), reverse=True):
        graph.RemoveAtom(place)
    return np.array(graph.GetSubstructMatches(graph, uniquify=False, maxMatches=_MOST_SYMMETRIES))


def rotatable_bonds(description: Description) -> int:
    molecule = _molecule(description)
    molecule.UpdatePropertyCache(strict=False)
    Chem.FastFindRings(molecule)
    return int(rdMolDescriptors.CalcNumRotatableBonds(molecule))


def pictures(description: Description) -> list[tuple[str, bytes]]:
    """An SVG with the turned bond, or else the moved atoms, marked."""
    if description["kind"] not in ("dihedral", "pose"):
        return []
    molecule = _molecule(description)
    places = {
        atom.GetIntProp("index"): atom.GetIdx() for atom in molecule.GetAtoms() if atom.HasProp("index")
    }
    marked = description["atoms"][1:3] if description["kind"] == "dihedral" else description["moved"]
    atoms = [places[atom] for atom in marked if atom in places]
    bonds = [
        b.GetIdx() for b in molecule.GetBonds() if {b.GetBeginAtomIdx(), b.GetEndAtomIdx()} <= set(atoms)
    ]
    rdDepictor.Compute2DCoords(molecule)
    canvas = rdMolDraw2D.MolDraw2DSVG(420, 280)
    canvas.DrawMolecule(molecule, highlightAtoms=atoms, highlightBonds=bonds)
    canvas.FinishDrawing()
    return [("The molecule, with what moves marked", canvas.GetDrawingText().encode())]
