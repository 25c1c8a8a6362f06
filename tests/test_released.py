"""What the released commit offered, and what it wrote, still works."""

import ast
import pickle
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import ncmcmove as nm
from ncmcmove._released_paths import MOVED

ROOT = Path(__file__).parents[1]
STORED = ROOT / "tests" / "stored" / "released_19999d6"
NAMES = dict(line.split(":") for line in (STORED / "public_names.txt").read_text().splitlines())


@pytest.mark.parametrize("module", NAMES)
def test_every_released_name_imports_from_its_released_path(module):
    found = import_module(module)
    assert [name for name in NAMES[module].split() if not hasattr(found, name)] == []


def test_a_released_path_gives_the_same_objects_and_no_others():
    assert import_module("ncmcmove.sampler").Sampler is nm.Sampler
    assert import_module("ncmcmove.smc").SMC is nm.SMC
    assert nm.errors.NCMCError is nm.NCMCError
    assert pickle.loads(b"cncmcmove.freeze\nFreeze\n.") is nm.Freeze
    assert not hasattr(import_module("ncmcmove.sampler"), "Simpler")
    assert not hasattr(import_module("ncmcmove.smc"), "Simpler")


def test_setting_a_name_on_a_released_path_reaches_its_user(monkeypatch):
    home = import_module("ncmcmove.ncmc.lookahead")
    monkeypatch.setattr(home, "MOST_THREADS", home.MOST_THREADS)  # so that it is put back
    import_module("ncmcmove.lookahead").MOST_THREADS = 1
    assert home.MOST_THREADS == home.default_threads() == 1


def test_nothing_of_ours_imports_through_the_table():
    gone, found = {f"ncmcmove.{path}" for path in MOVED}, []
    for path in (path for name in ("ncmcmove", "examples", "docs") for path in (ROOT / name).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                found += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
            elif isinstance(node, ast.Import):
                found += [alias.name for alias in node.names]
    assert "ncmcmove.core.errors" in found
    assert not gone & set(found)


def test_an_openmmtools_storage_file_of_the_release_resumes(tmp_path):
    for file in STORED.glob("*.nc"):
        shutil.copy(file, tmp_path)
    assert b"ncmcmove.interop" in (tmp_path / "tempering.nc").read_bytes()
    script = ROOT / "examples" / "hosts" / "parallel_tempering.py"
    command = [sys.executable, script, "--iterations", "3"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout.count("'n_proposed': 10") == 3  # the file holds four for each temperature
