"""The OpenFE protocol, through OpenFE's own executor."""

import importlib.util
import logging
import re
from pathlib import Path

import pytest

import ncmcmove as nm

MANUAL = Path(__file__).parents[2] / "docs" / "hosts.md"
WINDOWS, ITERATIONS = 5, 22


@pytest.mark.skipif(importlib.util.find_spec("openfe") is not None, reason="OpenFE is installed")
def test_without_openfe_the_error_says_where_to_get_it():
    with pytest.raises(nm.NCMCError, match="conda-forge"):
        importlib.import_module("ncmcmove.hosts.openfe")


@pytest.fixture
def ours():
    pytest.importorskip("openfe.protocols.openmm_rfe")
    return importlib.import_module("ncmcmove.hosts.openfe")


@pytest.fixture
def edge(ours):
    """3-Fluorobiphenyl to 3-chlorobiphenyl, in vacuum. The unmapped halogens have soft cores."""
    import openfe
    from rdkit import Chem
    from rdkit.Chem import AllChem

    first = Chem.AddHs(Chem.MolFromSmiles("Fc1cccc(c1)-c1ccccc1"))
    AllChem.EmbedMolecule(first, randomSeed=1)
    second = Chem.RWMol(first)
    second.GetAtomWithIdx(0).SetAtomicNum(17)
    ligands = []
    for name, molecule in ("fluoro", first), ("chloro", second.GetMol()):
        charged = openfe.SmallMoleculeComponent(molecule).to_openff()
        charged.assign_partial_charges("gasteiger")
        ligands.append(openfe.SmallMoleculeComponent.from_openff(charged, name=name))
    mapping = openfe.LigandAtomMapping(*ligands, {k: k for k in range(1, first.GetNumAtoms())})
    state_a, state_b = (openfe.ChemicalSystem({"ligand": ligand}) for ligand in ligands)
    return {"state_a": state_a, "state_b": state_b, "mapping": mapping}


def shortened(settings):
    from openff.units import unit

    settings.protocol_repeats = 1
    settings.forcefield_settings.nonbonded_method = "nocutoff"
    settings.engine_settings.compute_platform = "CPU"
    settings.lambda_settings.lambda_windows = settings.simulation_settings.n_replicas = WINDOWS
    simulation, step = settings.simulation_settings, 0.1 * unit.picosecond
    simulation.time_per_iteration, simulation.minimization_steps = step, 20
    simulation.equilibration_length, simulation.production_length = 2 * step, (ITERATIONS - 2) * step
    simulation.real_time_analysis_interval = None
    settings.output_settings.checkpoint_interval = 10 * step
    settings.output_settings.positions_write_frequency = 10 * step
    return settings


@pytest.mark.conda
def test_settings_are_checked_and_stored_as_openfes_are(ours):
    from openfe.protocols.openmm_rfe import RelativeHybridTopologyProtocol

    protocol_class = ours.NCMCRelativeProtocol
    settings, flip = protocol_class.default_settings(), nm.FlipMove(bond=(":LIG@C6", ":LIG@C8"))
    automatic = protocol_class(settings)
    assert automatic.key == protocol_class(RelativeHybridTopologyProtocol.default_settings()).key
    settings.ncmc_moves = [flip, {"type": "sidechain", "residues": ":111"}]
    protocol = protocol_class(settings)
    again = protocol_class.from_json(content=protocol.to_json())
    assert again.key == protocol.key != automatic.key
    assert again.settings.ncmc_moves[0] == flip.to_dict()
    for wrong, words in ("all", "'auto' or a list"), ([{"type": "flop"}], "Did you mean 'flip'"):
        with pytest.raises((ValueError, nm.NCMCError), match=words):
            settings.ncmc_moves = wrong


@pytest.mark.conda
def test_named_moves_are_bound_in_the_setup(ours, edge, tmp_path):
    def set_up(*moves):
        settings = shortened(ours.NCMCRelativeProtocol.default_settings())
        settings.ncmc_moves = list(moves)
        dag = ours.NCMCRelativeProtocol(settings).create(
            stateA=edge["state_a"], stateB=edge["state_b"], mapping=edge["mapping"]
        )
        return dag.protocol_units[0].run(scratch_basepath=tmp_path, shared_basepath=tmp_path)

    # There is no protein, so the side chain is left out.
    outputs = set_up(nm.RotationMove(ligand=":LIG,NEW"), nm.SidechainMove(residues=":111"))
    assert [move["type"] for move in outputs["ncmc_moves"]] == ["rotation"]
    with pytest.raises(nm.NCMCError, match="C99"):
        set_up(nm.FlipMove(bond=(":LIG@C6", ":LIG@C99")))


@pytest.mark.conda
@pytest.mark.timeout(1800)
def test_the_manuals_calculation_runs_with_accepted_moves(ours, edge, tmp_path, monkeypatch, caplog):
    defaults = ours.NCMCRelativeProtocol.default_settings()
    monkeypatch.setattr(ours.NCMCRelativeProtocol, "default_settings", lambda: shortened(defaults))
    monkeypatch.chdir(tmp_path)
    (script,) = re.findall(r'```py title="with_openfe.py"\n(.*?)```', MANUAL.read_text(), re.DOTALL)
    with caplog.at_level(logging.INFO, "ncmcmove"):
        exec(script, edge)

    assert "on the local engine" in caplog.text and "does not model" not in caplog.text
    result, dag_result = edge["result"], edge["done"]
    table = result.get_move_acceptance()
    assert table["window"].tolist() == list(range(WINDOWS)) and table["move"].str.startswith("flip").all()
    assert (table["attempts"] == 3 * ITERATIONS).all() and (table["accepted"] > 0).all()
    assert abs(result.get_estimate().m_as("kilocalorie / mole")) < 10
    stored = type(dag_result).from_json(content=dag_result.to_json())
    assert edge["protocol"].gather([stored]).get_move_acceptance().equals(table)
