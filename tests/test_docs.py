"""Every block of the README and the manual is run, on a small complex and with its lengths cut."""

import importlib.util
import re
import shlex
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import parmed
import pytest
import yaml
from typer.main import get_command

import ncmcmove as nm
from ncmcmove.cli import demo
from ncmcmove.cli.application import app
from ncmcmove.md.md_settings import MDSettings

from helpers import toys
from helpers.commands import invoke

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r'^```(\w*)(?: title="(.*?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
PAGES = [
    path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if BLOCK.search(path.read_text())
]
SHORTER = {
    r"(iterations[=:] ?|nIter: |\.run\()\d+": r"\g<1>3",
    '"10 min"': '"2 s"',
    "--windows 36 --steps 50000": "--windows 16 --steps 750 --stiffness '30 kJ/mol'",
    '--flat "10 ns"': '--flat "450 ps"',
    "renewal: 2 ns": "renewal: 35 ps",
    "ncmcmove scan": "ncmcmove scan --steps 50",
    "ncmcmove doctor": "ncmcmove doctor --help",  # tests/diagnosis runs it
    r'"30 min"': '"6 s"',
    r"(ncmcmove sample .*)": r"\1 --threads 1",
    r"nm\.sample\(model,": "nm.sample(model, threads=1,",
    "ncmcmove demo": "ncmcmove demo --iterations 1",
}
LONGEST = {
    "md_steps": 10,
    "moves_per_iteration": 3,
    "equilibration_steps": 40,
    "walkers": 10,
    "conformers": 3,
    "most_rounds": 1,
}


def write_complex():
    """The names that the pages use: a ligand with C9 and C3, and a valine as residue 111."""
    toy, pocket = toys.Builder(), np.array(toys.pocket().positions._value)
    for place in list(np.ndindex(5, 5, 5))[:110]:
        toy.residue("GLY", [("C", 0.45 * np.array(place) + 1, 0.0)])
    names = "N", "CA", "C", "CB", "CG3", "CG1", "CG2"
    toy.residue(
        "VAL",
        [(name, pocket[k], 0.0) for k, name in enumerate(names)],
        [(0, 1), (1, 2), (1, 3), (3, 4), (3, 5), (3, 6)],
    )
    ligand = [(name, pocket[7 + k], 0.0) for k, name in enumerate(("C10", "C9", "C3", "C2"))]
    toy.torsions.addTorsion(*toy.residue("LIG", ligand, [(0, 1), (1, 2), (2, 3)]), 2, np.pi, 1)
    toy.system.removeForce(4)
    model = toy.model()
    structure = parmed.openmm.load_topology(model.topology, model.system, model.positions._value * 10)
    for file in "complex.prmtop", "complex.rst7":
        structure.save(file)


@pytest.fixture
def stage(tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    write_complex()
    parse = MDSettings.parse.__func__

    def shortened(cls, given):
        settings = parse(cls, given)
        longest = {key: most for key, most in LONGEST.items() if key in cls.model_fields}
        return settings.replace(
            **{
                key: most
                for key, most in longest.items()
                if getattr(settings, key) is None or getattr(settings, key) > most
            }
        )

    class StandIn(SimpleNamespace):
        scale = __exit__ = staticmethod(lambda *arguments, **options: None)
        get_client = staticmethod(lambda: request.getfixturevalue("dask_client"))

        def __enter__(self):
            return self

    monkeypatch.setattr(MDSettings, "parse", classmethod(shortened))
    monkeypatch.setitem(sys.modules, "dask_jobqueue", SimpleNamespace(SLURMCluster=StandIn))
    monkeypatch.setattr(demo, "_MOVES", demo._MOVES[:1])
    job = next(
        text
        for _, title, text in BLOCK.findall((ROOT / "docs/your-complex.md").read_text())
        if title == "job.yaml"
    )
    Path("job.yaml").write_text(shorten(job))


def shorten(text):
    for pattern, replacement in SHORTER.items():
        text = re.sub(pattern, replacement, text)
    return text


def run_command(program, *arguments):
    if {"protein.pdb", "ready/system.xml"} & set(arguments):  # these need OpenFF, so they are only parsed
        get_command(app).commands[arguments[0]].make_context(program, list(arguments[1:]))
        return
    if program == "ncmcmove":
        result = invoke(*arguments)
        assert result.exit_code == 0, result.output
        return
    # These would run the tests within the tests, or change the environment, so they stop short of acting.
    command = {"make": ["make", "--dry-run"], "pip": [sys.executable, "-m", "pip"]}[program]
    extras = ["--dry-run", "--no-deps", "--no-index", "--no-build-isolation"] * (program == "pip")
    subprocess.run([*command, *arguments, *extras], cwd=ROOT, check=True, capture_output=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_every_block_runs(page, stage):
    if page.name == "analysis.md":
        run_command("ncmcmove", "run", "job.yaml")
    names = {}
    for number, (language, title, text) in enumerate(BLOCK.findall(page.read_text())):
        text = shorten(text)
        if language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "sh":
            for line in text.splitlines():
                run_command(*shlex.split(line, comments=True))
        elif language == "text":
            continue
        elif title:
            Path(title).write_text(text)
        else:
            assert language == "yaml"
            keys = (
                yaml.safe_load(Path("job.yaml").read_text())
                | yaml.safe_load(text)
                | {"output": f"part-{number}"}
            )
            Path("part.yaml").write_text(yaml.safe_dump(keys))
            run_command("ncmcmove", "run", "part.yaml")


def test_the_generated_pages_are_current_and_the_manual_builds(tmp_path):
    specification = importlib.util.spec_from_file_location("generate", ROOT / "docs" / "generate.py")
    generate = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(generate)
    for name, write in generate.PAGES.items():
        assert (ROOT / "docs" / name).read_text(encoding="utf-8") == write(), "run `make docs`"
    assert all(f"## nm.{name}\n" in generate.api() for name in nm.__all__)
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
