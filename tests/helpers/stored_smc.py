"""The stored samples of SMC folders."""

import shutil
from pathlib import Path

import ncmcmove as nm

from helpers.commands import invoke


def with_another_repeat(sample, folder):
    """The record of a copy of it, before and after."""
    home = shutil.copytree(Path(__file__).parents[1] / "stored" / sample, folder / "copy")
    before = nm.analyze(home / "smc").record
    (job := home / "smc.yaml").write_text(job.read_text().replace("repeats: 1", "repeats: 2"))
    result = invoke("smc", job)
    assert result.exit_code == 0, result.output
    return before, nm.analyze(home / "smc").record
