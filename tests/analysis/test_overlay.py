"""The states that a report draws are the states that it names."""

import numpy as np
import pytest

import ncmcmove as nm
from ncmcmove.analysis.overlay import overlay
from ncmcmove.core.space import dihedral

from helpers import torsion_only, toys
from helpers.rotor_runs import ROTOR, run

QUARTERS = {ROTOR: {"plus": ["0 deg", "180 deg"], "minus": ["180 deg", "0 deg"]}}


@pytest.mark.parametrize("trajectory", ["dcd", {"atoms": "not resname ION"}, {"atoms": ":ENV"}, None])
def test_each_state_is_shown_at_its_angle_in_its_pocket(tmp_path, trajectory):
    """Wells at 90 and -90 degrees, so a mirror image would show."""
    toy = torsion_only.builder([(2, 0, 20)])
    toy.residue("ION", [("NA", (2, 0, 0), 0.0)], masses=[0])
    lining = [("C1", (0, 0, 0.55), 0.0), ("C2", (0, 0.02, 0.7), 0.0), ("O3", (0.13, 0, 0.77), 0.0)]
    toy.residue("ENV", lining, [(0, 1), (1, 2)], masses=[0] * 3)
    toy.positions[3] = np.array([0, 0.14, 0.2])
    run(toy.model(), nm.FlipMove(bond=(1, 2)), tmp_path, 12, trajectory=trajectory, moves_per_iteration=1)
    shown = sorted(
        overlay(nm.analyze(tmp_path, states=QUARTERS).findings[ROTOR]), key=lambda each: each.state
    )
    angles = [np.degrees(dihedral(each.molecule.positions)) for each in shown]
    assert angles == pytest.approx([90, -90], abs=25)
    has_the_ligand = trajectory not in (None, {"atoms": ":ENV"})
    assert sum(each.sampled for each in shown) == 1 + has_the_ligand
    first, second = (each.pocket for each in shown)
    assert (first.names, len(first.bonds)) == (["C1", "C2", "O3"], 2)
    assert first.positions == pytest.approx(second.positions, abs=1e-3)


def test_a_water_site_shows_as_many_waters_as_its_state_names(tmp_path):
    centre = (0.85, 1.0, 1.0)
    model = toys.waters_around_cavities([toys.cavity(2.2, 14)[0]], [centre])
    move = nm.WaterHopMove(shift=[f"{value} nm" for value in centre], bulk_radius="0.7 nm", bulk_shell="0 nm")
    run(model, move, tmp_path, 25, trajectory="dcd", protocol=nm.Protocol(lambda_steps=0), md_steps=2)
    (findings,) = nm.analyze(tmp_path).findings.values()
    shown = overlay(findings)
    assert len(shown) > 1 and all(len(each.molecule.positions) == each.state for each in shown)


def test_a_run_whose_topology_was_taken_away_still_gets_its_report(tmp_path):
    run(toys.lone_rotor(), nm.FlipMove(bond=(1, 2)), tmp_path, 3, trajectory="dcd")
    (tmp_path / "topology.pdb").unlink()
    result = nm.analyze(tmp_path)
    assert 'class="scene"' in result.write().read_text(encoding="utf-8")
    assert "<script" not in result._repr_html_()
