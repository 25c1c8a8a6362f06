"""`sample` on real systems, within their budgets, and a second method beside it."""

import json
import math
import shutil
import subprocess
import sys
from functools import partial
from time import monotonic
from typing import NamedTuple
from unittest import mock

import numpy as np

import ncmcmove as nm
from ncmcmove.analysis.answers import standing
from ncmcmove.workflow import dynamics, judge
from ncmcmove.workflow.crew import OutOfTime

from validation import results, umbrella_checks
from validation.example_checks import EXAMPLES, number
from validation.input_pose import input_pose
from validation.rows import Row


def files(data, system):
    names = (
        ("system.prmtop.gz", "system.prmtop", "system.top"),
        ("system.rst7.gz", "system.inpcrd", "equilibrated.gro", "system.gro"),
    )
    return [next(path for name in each if (path := data / system / name).exists()) for each in names]


def finds_the_ring(data, folder, system, bond):
    """Steps 1 to 3, with the ligand alone."""
    model, output = nm.load(*files(data, system)), folder / f"{system} by its ligand"
    shutil.rmtree(output, ignore_errors=True)
    with mock.patch("ncmcmove.workflow.seed.seed", side_effect=OutOfTime):
        nm.sample(model, ligand=":LIG", output=output, progress=False)
    journal = json.loads((output / "sample.json").read_text())
    structure = nm.Structure(model.topology, model.system, None, None)
    bonds = [each["move"]["bond"] for each in journal["plan"]["targets"] if "bond" in each["move"]]
    heavy_neighbours = [
        np.count_nonzero(~structure.is_hydrogen[structure.neighbours(structure.select_one(atom))])
        for each in bonds
        for atom in each
    ]
    fast = {label for each in journal["look"]["fast"] for label in each["labels"]}
    planned = {label for each in journal["plan"]["targets"] for label in each["labels"]}
    return [
        Row(f"{system}: its ring is a target", 1, set(bond) in map(set, bonds), 0, lower_bound=True),
        Row(
            f"{system}: methyls and fast torsions",
            1,
            heavy_neighbours.count(1) + len(fast & planned),
            0,
            upper_bound=True,
        ),
    ]


class Umbrella(NamedTuple):
    """A flat one for each of some valines."""

    residues: tuple[int, ...]
    pocket: nm.Pocket
    time: str

    @property
    def moves(self):
        return [nm.SidechainMove(residues=f":{each}") for each in self.residues]


class Case(NamedTuple):
    system: str
    given: tuple[str, ...]
    error: float
    minutes: int
    seeds: tuple[int, ...]
    larger_share: float | None = None  # published, or by symmetry
    umbrella: Umbrella | None = None
    held: int = 0  # minutes, if held chains are its second method


JNK1_RING, CDK2_RING = (":LIG@C9", ":LIG@C3"), (":LIG@C3", ":LIG@C6")
JNK1, CDK2, PTP1B = (
    ("--move", json.dumps({"type": "flip", "bond": bond}))
    for bond in (JNK1_RING, CDK2_RING, (":LIG@C3", ":LIG@C5"))
)
ROTATION = (
    "--move",
    json.dumps({"type": "rotation", "ligand": ":LIG", "turns": ["uniform", "half", "symmetry"]}),
)
DIFLUOROANILINE = (
    *(each.replace(":LIG", ":UNL") for each in ROTATION),
    *("--move", json.dumps({"type": "sidechain", "residues": ":111"})),
)
DIVALINE = Umbrella((1, 2), dynamics.IN_SOLVENT.replace(time="2 ps", substeps=1), "8 ns")
VAL111 = Umbrella((111,), dynamics.IN_A_PROTEIN.replace(wide={"every": 7}, substeps=1), "8 ns")
CASES = {
    "divaline": Case("divaline_water", ("--site", ":1-2"), 0.04, 10, (1, 2), umbrella=DIVALINE),
    "jnk1 ligand 1": Case("jnk1_ligand1", JNK1, 0.04, 20, (1, 2), 0.5),
    "jnk1 ligand 2": Case("jnk1_ligand2", JNK1, 0.04, 20, (1, 2), 0.5, held=20),
    "cdk2": Case("cdk2_ligand4", CDK2, 0.04, 20, (1, 2), 0.53, held=20),
    "toluene": Case("t4l_toluene", ROTATION, 0.04, 20, (1, 2)),
    "val111": Case("t4l_pxylene", ("--site", ":111"), 0.08, 40, (1,), umbrella=VAL111, held=20),
    "jnk1 ligand 3": Case("jnk1_ligand3", JNK1, 0.08, 90, (1,), 0.63, held=40),
    "ptp1b": Case("ptp1b", PTP1B, 0.04, 20, (1,)),
}


def _timed(name, command, output, minutes, error):
    shutil.rmtree(output, ignore_errors=True)  # to resume would add to its time
    began = monotonic()
    subprocess.run([sys.executable, *command, "--output", output], check=True)
    return _judged(name, output, (monotonic() - began) / 60, minutes, error)


def _judged(name, output, taken, minutes, error):
    """With the rows that every run must pass."""
    summary = json.loads((output / "summary.json").read_text())
    keys = "target", "state", "population", "error", "high", "verdict", "reason", "method"
    answers = tuple({key: each[key] for key in keys} for each in summary["answers"])
    errors = [each["error"] for each in answers if each["error"] is not None]
    rows = [
        Row(f"{name}: converged", 1, summary["converged"], 0, lower_bound=True),
        Row(f"{name}: largest error", error + 1e-9, max(errors, default=math.nan), 0, upper_bound=True),
        Row(f"{name}: minutes", 1.05 * minutes, taken, 0, upper_bound=True),
    ]
    verdict = standing(summary["converged"], summary["surroundings_renewed"]).capitalize()
    return results.Result(rows, _shares(answers), verdict, answers, taken)


def _shares(answers):
    return " and ".join(
        results.shares([each["population"] for each in states], [each["error"] for each in states])
        for states in _by_target(answers)
    )


def _by_target(answers):
    targets = dict.fromkeys(each["target"] for each in answers)
    return [[each for each in answers if each["target"] == target] for target in targets]


def _angle(answer):
    return float(answer["state"].removesuffix(" deg"))


def _matched(first, second):
    """Pairs of answers for the same state. Poses are numbered by size in each run, so they pair by rank."""
    for ours, theirs in zip(_by_target(first), _by_target(second), strict=True):
        if ours[0]["target"].startswith("pose"):
            yield from zip(
                *(sorted(run, key=lambda a: -a["population"]) for run in (ours, theirs)), strict=False
            )
        else:
            yield from (
                (a, min(theirs, key=lambda b, a=a: umbrella_checks.gap(_angle(a), _angle(b)))) for a in ours
            )


def _figures(answer):
    """A state with only a bound counts as half of that, give or take as much."""
    if answer["population"] is None:
        return answer["high"] / 2, answer["high"] / 2
    rare = answer["error"] is None and answer["verdict"] != "not converged"
    return answer["population"], 0.025 if rare else number(answer["error"])


def one_seed(data, folder, name, seed):
    case, title = CASES[name], f"{name}, seed {seed}"
    command = ["-m", "ncmcmove", "sample", *files(data, case.system), *case.given, "--threads", "2"]
    command += ["--error", str(case.error), "--budget", f"{case.minutes} min", "--seed", str(seed)]
    return _timed(title, command, folder / f"{name} {seed}", case.minutes, case.error)


def difluoroaniline(data, folder):
    """Only the input's pose is kept, so that no comparison pairs it with another by rank."""
    inputs = files(data, "t4l_difluoroaniline")
    command = ["-m", "ncmcmove", "sample", *inputs, *DIFLUOROANILINE]
    command += ["--threads", "2", "--error", "0.04", "--budget", "30 min", "--seed", "1"]
    found = _timed("difluoroaniline", command, output := folder / "difluoroaniline", 30, 0.04)
    target = found.answers[0]["target"]
    poses = nm.analyze(output).findings[target]
    pose = target, input_pose(poses.description, np.vstack(poses.values), nm.load(*inputs))
    answers = tuple(each for each in found.answers if (each["target"], each["state"]) == pose)
    return found._replace(ours=f"{_shares(answers)}%", answers=answers)


def held(data, folder, name):
    """A chain that stays in the rarer state has time to refit the pocket, which a passing visit has not."""
    case, output, began = CASES[name], folder / f"{name} held", monotonic()
    shutil.rmtree(output, ignore_errors=True)
    model, (flag, given) = nm.load(*files(data, case.system)), case.given
    moves, site = (None, given) if flag == "--site" else ([json.loads(given)], None)
    with mock.patch.object(judge, "is_hard", return_value=True):
        nm.sample(model, moves, None, site, f"{case.held} min", case.error, 3, output, threads=2)
    found = _judged(f"{name}, held", output, (monotonic() - began) / 60, case.held, 0.08)
    return found._replace(ours=f"by held chains {found.ours}")


def umbrella(data, folder, name):
    case, profiles = CASES[name], []
    for k, move in enumerate(case.umbrella.moves, 1):
        model, output = nm.load(*files(data, case.system)), folder / f"umbrella {name} {k}"
        options = {"pocket": case.umbrella.pocket, "flat": case.umbrella.time, "seed": 1, "progress": False}
        profiles.append((nm.umbrella_sampling(model, move, output=output, **options), 3))
    return umbrella_checks.judged(name, profiles, 0.1)


def agree(first, second):
    """Two finished checks, state by state."""
    ours, theirs = map(results.answers, (first, second))
    rows = []
    for one, other in _matched(ours, theirs):
        (share, error), (second_share, second_error) = _figures(one), _figures(other)
        name = f"{first} beside {second}: {one['target']} {one['state']}"
        rows.append(Row(name, share, second_share, math.hypot(error, second_error), 3))
    return rows


def beside_the_paper(name, seed):
    """A converged result may differ from a published one, if each sound second method finds the same."""
    case, first = CASES[name], f"sample {name}, seed {seed}"
    larger = _figures(max(results.answers(first), key=lambda each: each["population"] or 0))
    row = Row(f"{name}, seed {seed}: the larger share", case.larger_share, *larger, 3)
    others = (f"sample {name}, {method}" for method in ("held", "smc"))
    sound = [other for other in others if (found := results.read(other)) and found.passed]
    if row.passed or not sound:
        return [row]
    rows = [each for other in sound for each in agree(first, other)]
    return [each._replace(name=f"unlike the paper, so {each.name}") for each in rows]


def demo(folder):
    return _timed("make demo", [EXAMPLES / "demo.py"], folder / "demo", 5, 0.05)


def plan(data, folder, by_smc):
    """`by_smc` holds the jobs of the systems that SMC checks too."""
    jobs = {
        "sample demo": partial(demo, folder),
        "sample finds cdk2": partial(finds_the_ring, data, folder, "cdk2_ligand4", CDK2_RING),
        "sample finds jnk1": partial(finds_the_ring, data, folder, "jnk1_ligand1", JNK1_RING),
        "sample difluoroaniline": partial(difluoroaniline, data, folder),
    }
    for name, case in CASES.items():
        runs = {f"sample {name}, seed {k}": partial(one_seed, data, folder, name, k) for k in case.seeds}
        runs |= {f"sample {name}, umbrella": partial(umbrella, data, folder, name)} if case.umbrella else {}
        runs |= {f"sample {name}, held": partial(held, data, folder, name)} if case.held else {}
        runs |= {f"sample {name}, smc": by_smc[name]} if name in by_smc else {}
        first, *others = runs
        jobs |= runs | {f"{other}, beside the first": partial(agree, first, other) for other in others}
        for seed in case.seeds if case.larger_share else ():
            jobs[f"sample {name}, seed {seed}, beside the paper"] = partial(beside_the_paper, name, seed)
    return jobs
