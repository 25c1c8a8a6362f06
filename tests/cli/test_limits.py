"""Input past each limit is refused, in a process whose memory and processor time are capped."""

import gzip
import multiprocessing
import resource
from pathlib import Path

import pytest

from helpers.commands import SYSTEM, invoke, write


def gzip_bomb(path):
    path.write_bytes(gzip.compress(b" " * 2**24) * 300)
    return path


def as_text(text):
    return lambda folder: (folder / "job.yaml").write_text(text) and folder / "job.yaml"


ALIASES = "a0: &a0 [1, 1]\n" + "".join(f"a{k + 1}: &a{k + 1} [{f'*a{k}, ' * 9}]\n" for k in range(12))
CASES = {
    "size": as_text("#" * 2**21),
    "packed size": lambda folder: gzip_bomb(folder / "job.yaml"),
    "nesting": as_text("a: " + "[" * 500_000),
    "aliases": as_text(ALIASES),
    "merges": as_text(ALIASES.replace("[1, 1]", "{b: 1}").replace(" [*", " {<<: [*").replace(", ]", "]}")),
    "an alias of itself": as_text("a: &a [*a]"),
    "quantity": lambda folder: write(folder, temperature="1 " + "K*" * 50_000),
    "selection": lambda folder: write(folder, freeze={"mobile": ":1|" * 50_000}),
    "brackets": lambda folder: write(folder, freeze={"mobile": "(" * 200 + "all" + ")" * 200}),
    "smiles": lambda folder: write(
        folder, moves=[{"type": "torsion", "ligand": ":2", "smiles": "C" * 10**5}]
    ),
    "topology": lambda folder: write(folder, system=SYSTEM | {"topology": str(gzip_bomb(folder / "a.gz"))}),
}


def capped(path, answer):
    in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (in_use + 2**29,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
    result = invoke("run", path)
    answer.send((result.exit_code, result.output[-1000:]))


@pytest.mark.skipif(not Path("/proc/self").exists(), reason="the cap needs Linux")
@pytest.mark.parametrize("case", CASES)
def test_input_past_a_limit_is_refused(tmp_path, case):
    processes = multiprocessing.get_context("forkserver")
    ours, theirs = processes.Pipe()
    process = processes.Process(target=capped, args=(CASES[case](tmp_path), theirs))
    process.start()
    process.join()
    assert process.exitcode == 0
    status, output = ours.recv()
    assert (status, "the limit of" in output) == (2, True), output
