"""The six systems of Suruzhon et al. (JCTC 2022), by SMC with pockets. Each resumes from its last stage.

Every schedule is fixed, so that a row's time is known beforehand: at most 90 minutes on two cores.
A walker's stage takes 0.16 s of a core by steps, and 0.25 to 0.7 s by ramps.
"""

import math
from typing import NamedTuple

import numpy as np

import ncmcmove as nm
from ncmcmove.analysis.answers import standing

from validation import results
from validation.example_checks import number
from validation.input_pose import input_pose
from validation.rows import Row

MD = {"temperature": "298 K", "pressure": "1 atm", "timestep": "4 fs", "seed": 1, "progress": False}
TWO_CORES = {"threads": 2, "platform": "CPU", "platform_properties": {"Threads": 2}}
VALINE = nm.SidechainMove(residues=":111", alchemical=":111@CB")


class Method(NamedTuple):
    knots: tuple[float, ...] | None  # lambdas that have equally many stages between them
    options: dict


# From pilots of twelve walkers: the stages are densest where the work varies most.
IN_WATER = Method(
    (0, 0.08, 0.15, 0.19, 0.22, 0.25, 0.28, 0.31, 0.36, 0.45, 0.65, 0.8, 1), {"softcore_alpha": 0.5}
)
IN_A_PROTEIN = Method(
    (0, 0.006, 0.02, 0.036, 0.055, 0.08, 0.125, 0.21, 0.36, 0.6, 0.8, 0.9, 1),
    {"snapshots": 4},
)
WHOLE_LIGAND = IN_A_PROTEIN._replace(options=IN_A_PROTEIN.options | {"conformers": 50})
# In `sample`, PTP1B's share follows a neighbour that takes about 1 ns to change.
RENEWAL = {"renewal": "2 ns"}
RENEWED = IN_A_PROTEIN._replace(options=IN_A_PROTEIN.options | RENEWAL)
BY_STEPS = Method(None, {"ramp": False})


class Case(NamedTuple):
    files: tuple[str, str]
    moves: list
    log_z: tuple[float, float]  # the paper's mean and standard deviation, over six repeats of 500 walkers
    method: Method
    walkers: int
    repeats: int
    stages: int
    radius: str
    settling_steps: int  # of the true System, once
    equilibration_steps: int  # at lambda 0, in each repeat
    states: dict | None = None


def _turn(first, second):
    return nm.TorsionMove(bond=(first, second), alchemical=second)


def _files(name, topology="system.top", coordinates="system.gro"):
    return f"{name}/{topology}", f"{name}/{coordinates}"


def _halves(label, start):
    ends = [f"{start} deg", f"{start + 180} deg"]
    return {label: {"cis": ends, "trans": ends[::-1]}}


CASES = {
    "butene": Case(
        _files("butene_water"),
        [_turn(":UNL@C1", ":UNL@C2")],
        (-4.79, 0.28),
        *(BY_STEPS, 500, 6, 26, "5 angstrom", 0, 4000),
        _halves("dihedral :UNL@C1-:UNL@C2", -90),
    ),
    "terphenyl": Case(
        _files("terphenyl_water"),
        [_turn(":UNL@C3", ":UNL@C6")],
        (-35.60, 0.23),
        *(IN_WATER, 70, 6, 36, "7 angstrom", 4000, 3000),
        _halves("dihedral :UNL@C3-:UNL@C6", -20),
    ),
    "val111": Case(
        _files("t4l_pxylene", coordinates="equilibrated.gro"),
        [VALINE],
        (43.09, 0.85),
        *(BY_STEPS, 200, 4, 36, "7 angstrom", 0, 320),
    ),
    "difluoroaniline": Case(
        _files("t4l_difluoroaniline"),
        [nm.RotationMove(ligand=":UNL"), nm.TranslationMove(ligand=":UNL", radius="0.5 nm"), VALINE],
        (266.3, 3.5),
        *(WHOLE_LIGAND, 120, 3, 24, "6 angstrom", 1000, 200),
    ),
    "ptp1b": Case(
        _files("ptp1b"),
        [_turn(":LIG@C3", ":LIG@C5")],
        (85.5, 2.3),
        *(RENEWED, 110, 3, 36, "7 angstrom", 1000, 200),
    ),
    "tgf_beta": Case(
        _files("tgf_beta", "system_rigidwater.top"),
        [
            _turn(":UNL@N3", ":UNL@C4"),
            nm.SidechainMove(residues=":82", alchemical=":82@CB"),
            nm.TorsionMove(bond=(":82@CB", ":82@OG")),
        ],
        (225.5, 6.3),
        *(IN_A_PROTEIN, 110, 3, 36, "7 angstrom", 1000, 200),
    ),
}


def schedule(stages, knots):
    """Without knots, three quarters go to the sterics, most of them while the core is soft."""
    if knots:
        return np.interp(np.linspace(0, 1, stages + 1)[1:], np.linspace(0, 1, len(knots)), knots).tolist()
    charges = stages // 4
    sterics = 0.8 * np.linspace(0, 1, stages - charges + 1)[1:] ** 1.8
    return [*sterics.tolist(), *np.linspace(0.8, 1, charges + 1)[1:].tolist()]


def _loaded(case, data, cutoff="1.2 nm"):
    """By default with the paper's cutoff, on which its end state depends."""
    return nm.load(*(data / name for name in case.files), cutoff=cutoff, hydrogen_mass="3 dalton")


def settled(case, data, output):
    """Most inputs are freshly solvated. The whole box is slow, so it gets a short cutoff and a brief run."""
    model = _loaded(case, data)
    if not case.settling_steps:
        return model
    common = MD | TWO_CORES | {"moves_per_iteration": 0, "trajectory": None}
    options = {"minimize": 100, "md_steps": case.settling_steps // 2, "friction": "5/ps"}
    whole = nm.Sampler(_loaded(case, data, "0.8 nm"), case.moves, output=output / "box", **common | options)
    whole.run(2 - whole.iteration)
    box = whole.context.getState().getPeriodicBoxVectors(asNumpy=True)
    model = nm.Model(model.topology, model.system, whole.positions, box=box)
    options = {"pocket": nm.Pocket(radius="14 angstrom", time="3 ps"), "md_steps": 0, "pressure": None}
    near = nm.Sampler(model, case.moves, output=output / "pocket", **common | options)
    near.run(20 - near.iteration)
    return nm.Model(model.topology, model.system, near.positions, box=box)


def analysis_of(name, data, folder):
    case, output = CASES[name], folder / f"smc {name}"
    nm.SMC(
        settled(case, data, folder / f"smc {name} settling"),
        case.moves,
        pocket=nm.Pocket(radius=case.radius),
        faded_terms="paper",
        walkers=case.walkers,
        repeats=case.repeats,
        lambdas=schedule(case.stages, case.method.knots),
        most_rounds=1,
        minimize=False,
        equilibration_steps=case.equilibration_steps,
        output=output,
        **MD | TWO_CORES | case.method.options,
    ).run()
    analysis = nm.analyze(output, states=case.states)
    analysis.write()
    return analysis


def _spread(analysis):
    return float(analysis.record.reported_log_zs.std(ddof=1))


def soundness(name, analysis):
    fewest = min(stages[-1].ancestors for stages in analysis.record.stages)
    return [
        Row(f"SMC {name}: converged", 1, int(analysis.converged), 0, lower_bound=True),
        Row(f"SMC {name}: fewest ancestors", 10, fewest, 0, lower_bound=True),
    ]


def _common_rows(name, analysis):
    case, record = CASES[name], analysis.record
    published, spread = case.log_z
    allowed = 0.5 if name == "butene" else spread * math.sqrt(500 / case.walkers)
    error = math.hypot(_spread(analysis) / math.sqrt(case.repeats), spread / math.sqrt(6))
    mean = Row(f"SMC {name}: mean log_z", published, float(record.reported_log_zs.mean()), error, 3)
    rows = [
        *soundness(name, analysis),
        *[mean] * (not record.first_lambda),  # the paper's is from lambda 0
        Row(f"SMC {name}: SD of log_z between repeats", allowed, _spread(analysis), 0, upper_bound=True),
    ]
    return rows[:3] if name == "terphenyl" else rows  # whose repeats are judged by their share of cis


def _populations(analysis, label=""):
    return [row for row in analysis.to_dict()["populations"] if row["coordinate"].startswith(label)]


def published_share(name, data, folder, *expected):
    return beside_the_share(name, data, analysis_of(name, data, folder), *expected)


def beside_the_share(name, data, analysis, state, share, error, largest_error):
    """`state` is a name, or else the start of a coordinate's label, whose largest state is meant."""
    if state == INPUT_POSE:
        description, values = analysis.record.descriptions[0], np.vstack(analysis.record.values)
        state = input_pose(description, values[:, : description["width"]], _loaded(CASES[name], data))
    named = [row for row in _populations(analysis) if row["state"] == state]
    row = max(named or _populations(analysis, state), key=lambda each: each["population"])
    label, own = f"SMC {name}: share of {row['state']}", number(row["error"])
    rows = [
        *_common_rows(name, analysis),
        Row(label, share, row["population"], math.hypot(own, error), 3),
        Row(f"{label}, its error", largest_error, own, 0, upper_bound=True),
    ]
    return as_result(rows, analysis, [row])


def as_result(rows, analysis, populations):
    keys = "state", "population", "error"
    answers = tuple({"target": each["coordinate"]} | {key: each[key] for key in keys} for each in populations)
    shares = results.shares(*([each[key] for each in answers] for key in keys[1:]))
    log_z = f"`log_z` {analysis.record.reported_log_zs.mean():.1f}, SD {_spread(analysis):.2f}"
    if first := analysis.record.first_lambda:
        log_z += f", from lambda {first}"
    verdict = standing(analysis.converged, analysis.surroundings_renewed).capitalize()
    return results.Result(rows, f"{shares}%, with {log_z}", verdict, answers)


def valine(data, folder):
    analysis = analysis_of("val111", data, folder)
    return as_result(_common_rows("val111", analysis), analysis, _populations(analysis))


def honest_verdict(data, folder):
    """The paper did not converge it, so ours may claim to only if its repeats agree far better."""
    analysis = analysis_of("tgf_beta", data, folder)
    name = "SMC tgf_beta: SD of log_z if it is called converged, else 0"
    row = Row(name, 2, _spread(analysis) * analysis.converged, 0, upper_bound=True)
    return as_result([row], analysis, _populations(analysis, "dihedral :UNL"))


def _allowed_error(name, published_spread):
    return published_spread * math.sqrt(500 / CASES[name].walkers / CASES[name].repeats)


INPUT_POSE = "the input's pose"  # the paper's input is the crystal's fuller mode, its mode 1
SHARES = {
    "butene": ("trans", 0.70, 0.0, 0.03),
    "terphenyl": ("cis", 0.83, 0.0, 0.06),
    "difluoroaniline": (INPUT_POSE, 0.57, 0.13 / 6**0.5, _allowed_error("difluoroaniline", 0.13)),
    "ptp1b": ("dihedral", 0.88, 0.02, _allowed_error("ptp1b", 0.09)),
}
