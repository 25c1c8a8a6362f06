"""Reading run files."""

import gzip
import inspect
import re
from pathlib import Path

import pytest
import yaml

import ncmcmove as nm
from ncmcmove.cli.config import RunFile, read_run_file
from ncmcmove.drivers.run_settings import RunSettings

ROOT = Path(__file__).parents[2]
EXAMPLES = sorted((ROOT / "examples" / "run_files").glob("*.yaml"))
SYSTEM = "system: {topology: in/a.prmtop, coordinates: in/a.rst7}\n"
MINIMAL = SYSTEM + 'moves:\n  - {type: flip, bond: [":LIG@C9", ":LIG@C3"]}\n'


def read(folder, text):
    (folder / "job.yaml").write_text(text, encoding="utf-8")
    return read_run_file(folder / "job.yaml")


def test_a_run_file_has_the_samplers_arguments_and_defaults():
    parameters = dict(inspect.signature(nm.Sampler).parameters)
    del parameters["model"], parameters["provenance"], parameters["reporters"]
    assert set(RunFile.model_fields) == {
        *parameters,
        "system",
        "iterations",
        "log_level",
        "replicas",
        "starts",
        "processes",
        "devices",
        "scheduler",
    }
    moves = {"moves": [nm.RotationMove(ligand=":LIG")]}
    defaults = {name: parameter.default for name, parameter in parameters.items()}
    assert RunSettings.parse(defaults | moves) == RunSettings.parse(moves)


def test_paths_are_relative_to_the_file(tmp_path):
    run_file = read(tmp_path, MINIMAL + "output: out")
    assert run_file.system.topology == tmp_path / "in" / "a.prmtop"
    assert run_file.output == tmp_path / "out"
    assert run_file.moves == (nm.FlipMove(bond=(":LIG@C9", ":LIG@C3")),)


def test_output_is_kept_unless_declined(tmp_path):
    assert read(tmp_path, MINIMAL).output == tmp_path / "job-output"
    assert read(tmp_path, MINIMAL + "output: null").output is None


@pytest.mark.parametrize("word", ["null", "none", "None"])
def test_nothing_frozen(tmp_path, word):
    assert read(tmp_path, MINIMAL + f"freeze: {word}").freeze is None


def test_resolved_settings_read_back_equal(tmp_path):
    extras = "pressure: 1 atm\nminimize: 1\nrestraints: [{atoms: '@CA', stiffness: 1 kcal/mol/angstrom^2}]"
    run_file = read(tmp_path, MINIMAL + extras)
    assert run_file.minimize is not True
    assert read(tmp_path, yaml.safe_dump(run_file.to_dict())).to_dict() == run_file.to_dict()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MINIMAL + "temprature: 300 K", "Did you mean 'temperature'"),
        (MINIMAL + "temperature: 300 nm", "not a temperature"),
        (MINIMAL + "protocol: {lamda_steps: 10}", "Did you mean 'lambda_steps'"),
        (MINIMAL + "freeze: {radius: 5}", "freeze.radius: 5 has no unit"),
        (MINIMAL + "iterations: many", "iterations: Expected a whole number"),
        (MINIMAL + "  - {type: flop}", "Did you mean 'flip'"),
        (MINIMAL + "  - {type: rotation, lignad: 1}", "moves[1].lignad"),
        (MINIMAL + "seed: [1\nmd_steps: 2", "line 5"),
        (MINIMAL + "seed: !!python/name:os.getpid", "not valid YAML"),
        (SYSTEM + "moves: []", "at least one move"),
        (SYSTEM, "moves: A value is required"),
        ("", "not a run file"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    with pytest.raises(nm.NCMCError, match=re.escape(message)):
        read(tmp_path, text)


CLEAN = MINIMAL + "temperature: 300 K\nmd_steps: 10000\nfreeze: {radius: 5 angstrom, solvent: mobile}\n"
UNTIDY = (
    SYSTEM.replace("topology", "Topology")
    + 'Moves:\n  - {TYPE: Flip, Bond: [":LIG@C9", ":LIG@C3"]}  # caf\u00e9\n\t\n'
    + "temperature: 300k\nMD-steps: 1e4\nfreeze: {radius: 5 \u00c5, solvent: Mobile}\n"
)


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_an_ordinary_file_reads_as_a_clean_one(tmp_path, encoding, line_end, packed):
    folder = tmp_path / "mes donn\u00e9es"
    folder.mkdir()
    clean, data = read(folder, CLEAN), UNTIDY.replace("\n", line_end).encode(encoding)
    (folder / "job.yaml").write_bytes(gzip.compress(data) if packed else data)
    assert read_run_file(folder / "job.yaml").to_dict() == clean.to_dict()


def test_yaml_makes_no_silent_guesses(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    text = MINIMAL + "seed: 010\nprotocol: &a {nprop: 3}\noutput: ~/2026-01-01"
    run_file = read(tmp_path, text.replace("]}", "], protocol: {<<: {nprop: 2, fade_14: yes}, nprop: 4}}"))
    assert (run_file.seed, run_file.output) == (10, tmp_path / "home" / "2026-01-01")
    assert run_file.moves[0].protocol == nm.Protocol(nprop=4, fade_14=True)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("Moves: []", "given twice; it is on line 2"),
        ("\t- {type: flip}", "tab"),
        ("  - {type: sidechain, residues: :1,2}", "quotes"),
        ("  - {type: sidechain, residues: !:WAT }", "quotes"),
        ("  - {type: sidechain, residues: @CA}", "quotes"),
        ("  - {type: rotation, ligand: NO}", "quotes"),
        ("  - {type: rotation, ligand: \u201c:LIG\u201d}", "typographic"),
        ("md_steps: 1:30", "whole number"),
        ("md_steps: 1,000", "whole number"),
        ("temperature: 300,5 K", "comma"),
        ("freeze: {Radius: 5}", "no unit"),
        ("--- {seed: 1}", "second YAML document"),
    ],
)
def test_an_ambiguous_form_is_named_with_its_line(tmp_path, line, message):
    with pytest.raises(nm.NCMCError, match=f"line 4: .*{message}"):
        read(tmp_path, MINIMAL + line)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_the_examples_name_real_files(path, data):
    system = RunFile.parse(yaml.safe_load(path.read_text())).system
    for file in (system.topology, system.coordinates):
        assert (data / file.relative_to("data")).is_file()
