"""BLUES' run files."""

import re

import mdtraj
import pytest
import yaml

import ncmcmove as nm
from ncmcmove.cli.config import read_run_file

from helpers.commands import SYSTEM, invoke
from helpers.folders import rows

TORSION = '{type: torsion, bond: [":2@CA", ":2@C"]}'


def blues_file(folder, **changes):
    settings = {
        "output_dir": "out",
        "outfname": "ala",
        "structure": {"filename": SYSTEM["topology"], "xyz": SYSTEM["coordinates"]},
        "system": {"constraints": "HBonds", "alchemical": {"softcore_alpha": 0.4, "softcore_beta": 0.1}},
        "freeze": {"freeze_center": ":2", "freeze_distance": 3},
        "restraints": {"selection": "@CA", "weight": 5},
        "simulation": {
            "platform": "CUDA",
            "properties": {"CudaPrecision": "single"},
            "dt": 0.002,
            "temperature": 310,
            "nIter": 3,
            "nstepsMD": 10,
            "nstepsNC": 36,
            "nprop": 5,
            "prop_lambda": 0.3,
        },
        "md_reporters": {"traj_netcdf": {"reportInterval": 5}, "h5": {"reportInterval": 5}},
    }
    (folder / "blues.yaml").write_text(yaml.safe_dump(settings | changes))
    return folder / "blues.yaml"


def test_each_section_keeps_its_meaning_and_the_rest_is_reported(tmp_path, caplog):
    run = read_run_file(blues_file(tmp_path)).to_dict()
    assert (
        run["protocol"]
        == nm.Protocol.paper(lambda_steps=10, softcore_alpha=0.4, timestep="0.002 ps").to_dict()
    )
    assert nm.Protocol.parse(run["protocol"]).steps == 34
    assert run["freeze"] == nm.Freeze(around=":2", radius="3 angstrom", whole_residues=True).to_dict()
    assert run["restraints"] == [{"atoms": "@CA", "stiffness": "5 kcal/mol/angstrom^2"}]
    assert (run["temperature"], run["platform_properties"]) == ("310 K", {"Precision": "single"})
    assert (run["moves"][0]["type"], run["moves"][0]["ligand"], run["moves_per_iteration"]) == (
        "rotation",
        ":LIG",
        1,
    )
    assert re.findall(r"line \d+: no meaning here, so ignored: (.*)\.", caplog.text) == [
        "system.alchemical.softcore_beta",
        "md_reporters.h5",
    ]


def test_a_converted_file_resumes_the_run_of_the_original(tmp_path):
    path, options = blues_file(tmp_path), ["--move", TORSION, "--move", TORSION, "--platform", "Reference"]
    assert invoke("run", path, *options).exit_code == 0
    assert mdtraj.load(tmp_path / "out/ala.nc", top=tmp_path / "out/topology.pdb").n_frames == 6
    assert len(rows(tmp_path / "out/attempts.csv")) == 3
    assert invoke("convert", path, *options).exit_code == 0
    assert "already has 3 iterations" in invoke("run", tmp_path / "blues-ncmcmove.yaml").output
    assert invoke("convert", path, *options).exit_code == 2

    restarted = {"filename": SYSTEM["topology"], "xyz": SYSTEM["coordinates"], "restart": "out/restart.rst7"}
    assert (
        read_run_file(blues_file(tmp_path, structure=restarted)).system.coordinates
        == tmp_path / "out/restart.rst7"
    )


@pytest.mark.parametrize(
    ("asked", "nprop", "lambda_steps"),
    [(17000, 5, 17000), (9000, 5, 9000), (10000, 5, 2942), (1000, 1, 1000), (1003, 1, 1002), (34, 5, 34)],
)
def test_nsteps_nc_gives_the_lambda_steps_that_blues_runs(tmp_path, asked, nprop, lambda_steps):
    simulation = {"nIter": 1, "nstepsMD": 1, "nstepsNC": asked, "nprop": nprop}
    assert read_run_file(blues_file(tmp_path, simulation=simulation)).protocol.lambda_steps == lambda_steps


def test_properties_lose_only_the_prefixes_that_openmm_dropped(tmp_path):
    properties = {"OpenCLPlatformIndex": 1, "OpenCLDeviceIndex": 0}
    simulation = {"nIter": 1, "nstepsMD": 1, "nstepsNC": 2, "platform": "OpenCL", "properties": properties}
    found = read_run_file(blues_file(tmp_path, simulation=simulation)).platform_properties
    assert set(found) == {"OpenCLPlatformIndex", "DeviceIndex"}


def test_the_side_that_rotbond_info_fades_is_the_one_that_turns(tmp_path):
    for faded, bond in (["C", "D"], (":LIG@B", ":LIG@C")), (["A", "B"], (":LIG@C", ":LIG@B")):
        info = {"dihedral_atoms": list("ABCD"), "alch_list": faded}
        assert read_run_file(blues_file(tmp_path, rotbond_info=info)).moves[0].bond == bond


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"simulation": {"nIter": 1, "nstepsNC": 2}}, "simulation.nstepsMD is required"),
        ({"simulation": {"nstepsNC": 2, "propLambda": 0.1, "prop_lambda": 0.2}}, "disagree"),
        ({"simulation": {"nstepsNC": "many"}}, "must be a number"),
        ({"rotbond_info": {"dihedral_atoms": ["C1"]}}, "four atom names"),
        ({"system": {"implicitSolvent": "OBC2", "soluteDielectric": 10}}, "soluteDielectric is 10"),
        ({"freeze": 5}, "keys with values"),
    ],
)
def test_a_mistake_is_named(tmp_path, changes, message):
    with pytest.raises(nm.NCMCError, match=message):
        read_run_file(blues_file(tmp_path, **changes))


@pytest.mark.parametrize(
    ("marker", "files", "moves"),
    [
        ("eqToluene", ("t4l_toluene/system.prmtop.gz", "t4l_toluene/system.rst7.gz"), []),
        (
            "vacDivaline",
            ("divaline_vacuum/system.prmtop", "divaline_vacuum/system.inpcrd"),
            ["--move", '{type: sidechain, residues: ":1"}'],
        ),
    ],
)
def test_the_published_files_run(tmp_path, data, marker, files, moves):
    (text,) = [text for path in (data / "blues_run_files").iterdir() if marker in (text := path.read_text())]
    for suffix, file in zip(("prmtop", "inpcrd"), files, strict=True):
        text = text.replace(f"tests/data/{marker}.{suffix}", str(data / file))
    for key, value in {"nIter": 2, "nstepsMD": 4, "nstepsNC": 100, "reportInterval": 4}.items():
        text = re.sub(rf"{key}: \d+", f"{key}: {value}", text)
    (tmp_path / "blues.yml").write_text(text)
    result = invoke("run", tmp_path / "blues.yml", "--platform", "CPU", *moves)
    assert result.exit_code == 0, result.output
    settings = yaml.safe_load(text)
    folder = tmp_path / settings["output_dir"]
    for suffix, count in ("", 2), ("-ncmc", 6):
        frames = mdtraj.load(folder / f"{settings['outfname']}{suffix}.nc", top=folder / "topology.pdb")
        assert frames.n_frames == count
