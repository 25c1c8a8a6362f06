"""The report, scan and umbrella commands."""

import io
import json
import shutil

import mdtraj
import numpy as np
import pytest
import yaml
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from playwright.sync_api import sync_playwright

import ncmcmove as nm
from ncmcmove.cli.config import read_run_file
from ncmcmove.storage.folder import locked

from helpers import toys
from helpers.commands import SYSTEM, invoke, write
from helpers.folders import rows
from helpers.rotor_runs import ROTOR, run

NAMES = "=1+1 <img src=x onerror=alert(1)>", "$a_$ &amp; </table>"


@pytest.fixture(scope="module")
def reported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    moves = [nm.FlipMove(bond=(8, 9)), nm.SidechainMove(residues=":VAL"), nm.RotationMove(ligand=":LIG")]
    run(
        toys.pocket(), moves, folder, 120, trajectory={"format": "xtc", "interval": 20}, moves_per_iteration=8
    )
    states = {ROTOR: dict(zip(NAMES, (["-90 deg", "90 deg"], ["90 deg", "-90 deg"]), strict=True))}
    (folder / "states.yaml").write_text(yaml.safe_dump(states, sort_keys=False))
    result = invoke("report", folder, "--states", folder / "states.yaml")
    assert result.exit_code == 0, result.output
    return folder, result.output


def test_the_report_writes_a_summary_tables_and_structures(reported):
    folder, output = reported
    summary = json.loads((folder / "summary.json").read_text(), parse_constant=pytest.fail)
    assert output.startswith(summary["verdict"])
    assert [row["state"] for row in rows(folder / "populations.csv")][:2] == [f"'{NAMES[0]}", NAMES[1]]
    assert sum(row["attempts"] for row in summary["acceptance"]) == 960
    for name, cis in zip(NAMES, (True, False), strict=True):
        structure = mdtraj.load(folder / summary["structures"][ROTOR][name])
        assert np.cos(mdtraj.compute_dihedrals(structure, [toys.ROTOR]))[0, 0] == pytest.approx(
            2 * cis - 1, abs=0.05
        )


def test_a_browser_shows_the_page_offline_with_names_as_text(reported):
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium on the PATH")
    address, complaints, requests = (reported[0] / "report.html").as_uri(), [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--enable-unsafe-swiftshader"])
        page = browser.new_page(offline=True, viewport={"width": 900, "height": 600})
        page.set_default_timeout(240_000)
        for event in "pageerror", "dialog":
            page.on(event, complaints.append)
        page.on("console", lambda message: message.type == "error" and complaints.append(message.text))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address)
        folded = page.inner_text("body")
        page.click("summary:text-is('Efficiency')")
        assert "median work" in page.inner_text("body") and "median work" not in folded
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")

        page.locator(".scene").first.scroll_into_view_if_needed()
        scene = page.locator("figure:first-of-type .scene.drawn")
        scene.wait_for()
        legend, before = scene.locator(".legendtext").all_text_contents(), pixels(scene)
        box = scene.bounding_box()
        page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        page.mouse.down()
        page.mouse.move(box["x"] + box["width"] * 0.8, box["y"] + box["height"] / 2, steps=2)
        page.mouse.up()
        after = pixels(scene)
    assert (complaints, [url for url in requests if not url.startswith("data:")]) == ([], [address])
    assert folded.startswith(reported[1].splitlines()[0]) and set(NAMES) <= set(legend)
    assert all(0 < folded.index(name) < folded.index("The states") for name in NAMES)
    assert len(widths) == 6 and min(widths) > 100
    for colour in "C0", "C1":
        assert np.sum(np.abs(before - to_rgb(colour)).max(axis=-1) < 0.03) > 30, "a state is not drawn"
    assert np.mean(before != after) > 0.005, "dragging turns the view"


def pixels(scene):
    """Below the legend."""
    return imread(io.BytesIO(scene.screenshot()))[100:, :, :3]


@pytest.mark.parametrize(("iterations", "attempts"), [(1, 2), (6, 2), (6, 0)])
def test_a_short_run_that_is_still_going_gets_a_report(tmp_path, iterations, attempts):
    invoke("run", write(tmp_path, iterations=iterations, moves_per_iteration=attempts))
    for name in "attempts.csv", "coordinates.csv", "trajectory.dcd":
        with (tmp_path / "out" / name).open("ab") as file:
            file.write(b"7,half a rec")
    with locked(tmp_path / "out"):
        result = invoke("report", tmp_path / "out")
    assert (result.exit_code, "not converged" in result.output.splitlines()[0]) == (0, True)
    assert "<h1>" in nm.analyze(tmp_path / "out")._repr_html_()


def test_a_folder_without_a_run_is_named(tmp_path):
    result = invoke("report", tmp_path)
    assert (result.exit_code, "holds no run" in result.output) == (2, True)


def test_the_umbrella_command_feeds_the_report(tmp_path):
    path = write(tmp_path, seed=1)
    result = invoke("umbrella", path, "--steps", 1000, "--windows", 24, "--stiffness", "60 kJ/mol")
    assert result.exit_code == 0, result.output
    assert invoke("run", path).exit_code == 0
    assert "umbrella error" in invoke("report", tmp_path / "out").output


def test_scan_tells_a_torsion_that_crosses_from_one_that_does_not(tmp_path):
    model = nm.load(*SYSTEM.values())
    options = {
        "moves_per_iteration": 5,
        "trajectory": "dcd",
        "temperature": "2000 K",
        "timestep": "1 fs",
    }
    move = nm.FlipMove(bond=(":2@CA", ":2@C"))
    assert sum(run(model, move, tmp_path, 60, md_steps=0, **options).transitions.values()) > 15
    found = nm.scan(model, tmp_path / "trajectory.dcd", ligand=":1-3")
    assert {each.label: each.crossings >= 10 for each in found.torsions} == {
        "bond :2@CA-:2@N": False,
        "bond :2@CA-:2@C": True,
    }
    assert [move.bond for move in found.moves] == [(":2@CA", ":2@N")]
    with pytest.raises(nm.NCMCError, match="as a trajectory of all"):
        nm.scan(toys.pocket("field"), tmp_path / "trajectory.dcd", ligand=":LIG")


@pytest.mark.slow
def test_scan_finds_the_phenyl_ring_of_jnk1_and_its_file_runs(tmp_path, data):
    files, path = (
        (data / "jnk1_ligand1" / name for name in ("system.prmtop.gz", "system.rst7.gz")),
        tmp_path / "scan.yaml",
    )
    result = invoke("scan", *files, "--steps", 25, "--output", path)
    assert result.exit_code == 0, result.output
    assert nm.FlipMove(bond=(":LIG@C9", ":LIG@C3")) in read_run_file(path).moves
    path.write_text(path.read_text() + "iterations: 1\nmd_steps: 1\nmoves_per_iteration: 5\n")
    assert "of 5 moves" in invoke("run", path).output
