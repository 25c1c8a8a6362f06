"""The table that a report starts with, and what a caller adds to it."""

import json
import math

import pytest

import ncmcmove as nm
from ncmcmove.analysis.answers import ADDITIONS, Additions, Answer

from helpers import torsion_only
from helpers.commands import invoke
from helpers.folders import rows
from helpers.rotor_runs import ROTOR, run


@pytest.fixture
def stuck(tmp_path):
    run(torsion_only.model([(1, 0, 60)]), nm.FlipMove(bond=(1, 2)), tmp_path, 6, md_steps=2)
    return tmp_path


def held(verdict="converged", **options):
    common = {"target": ROTOR, "verdict": verdict, "method": "held chains", **options}
    return [Answer(state="trans", low=0.97, **common), Answer(state="cis", high=0.03, **common)]


def test_added_answers_replace_those_of_the_frames_in_every_report(stuck):
    before = nm.analyze(stuck)
    assert not before.converged and before.advice and before.answers[0].reason.startswith("it fails on")
    other = Answer(target="<b>ring", state="flat", population=1, verdict="converged")
    tables = {"Switches": [{"way": "out", "count": 3, "work": math.nan}]}
    Additions(answers=[*held(), other], notes=["A <i>note."], advice=["Rest."], tables=tables).save(stuck)

    output = invoke("report", stuck).output
    summary, page = json.loads((stuck / "summary.json").read_text()), (stuck / "report.html").read_text()
    assert summary["converged"] and summary["surroundings_renewed"] and summary["advice"] == ["Rest."]
    assert summary["coordinates"][ROTOR]["verdict"] == "converged, by held chains"
    assert [row["state"] for row in rows(stuck / "populations.csv")] == ["trans", "cis", "flat"]
    assert "not converged" not in output and output.index("below 3%") < output.index("A <i>note.")
    assert page.index("&lt;b&gt;ring") < page.index("A &lt;i&gt;note.") < page.index("<summary>Switches")


@pytest.mark.parametrize(
    ("verdict", "converged"), [("not converged", False), ("converged in these surroundings", True)]
)
def test_the_weakest_answer_gives_the_verdict(stuck, verdict, converged):
    Additions(answers=[held()[0], held(verdict, reason="too few")[1]]).save(stuck)
    result = nm.analyze(stuck)
    assert (result.converged, result.surroundings_renewed) == (converged, False)
    assert result.verdict.endswith(": too few.")


def test_damaged_additions_are_named(stuck):
    (stuck / ADDITIONS).write_text('{"answers": [{"target": 1')
    with pytest.raises(nm.NCMCError, match=r"additions\.json is damaged"):
        nm.analyze(stuck)


@pytest.mark.parametrize(
    ("numbers", "cells"),
    [
        ((0.5312, 0.036, 0.46, 0.6), ["53%", "4%", "46 to 60%"]),
        ((0.0312, 0.004, 0.024, 0.04), ["3.1%", "0.4%", "2.4 to 4.0%"]),
        ((0.5312, math.nan, 0, 1), ["53%", "-", "-"]),
        ((0.003, math.nan, 0, 1), ["0.3%", "-", "-"]),
        ((0.997, math.nan, 0, 1), ["99.7%", "-", "-"]),
        ((math.nan, math.nan, 0, 0.004), ["below 0.4%", "-", "0.0 to 0.4%"]),
    ],
)
def test_numbers_have_the_digits_that_they_deserve(numbers, cells):
    given = dict(zip(("population", "error", "low", "high"), numbers, strict=True))
    assert list(Answer(target="a", state="b", verdict="converged", **given).cells().values())[1:] == cells
