"""The report's figures, as PNG bytes."""

import io
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from ncmcmove.analysis.findings import Findings
from ncmcmove.analysis.populations import populations_of
from ncmcmove.analysis.verdict import judge
from ncmcmove.core.arrays import Floats
from ncmcmove.drivers.umbrella_profile import Profile
from ncmcmove.smc.result import Record

_POINTS, _BAND_POINTS = 4000, 12
# Names are text, whatever dollar signs they hold.
STYLE: Any = {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False, "font.size": 9}


def as_png(figure: Figure) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110)
    return image.getvalue()


def figure_of(findings: Findings, reference: Profile | None) -> bytes:
    with rc_context(STYLE):
        figure = Figure(figsize=(9.5, 5.6), layout="constrained")
        (running, works), (trace, histogram) = figure.subplots(2, 2)
        _running(running, findings)
        _works(works, findings)
        if findings.description["kind"] == "dihedral":
            _dihedral(trace, histogram, findings, reference)
        else:
            _states(trace, histogram, findings)
        return as_png(figure)


def smc_figure(record: Record, angles: Floats | None, weights: Floats) -> bytes:
    with rc_context(STYLE):
        figure = Figure(figsize=(9.5, 3), layout="constrained")
        panels = figure.subplots(1, 2 if angles is None else 3)
        for stages in record.stages:
            for axes, name in zip(panels, ("value", "ancestors"), strict=False):
                axes.plot(range(1, len(stages) + 1), [getattr(stage, name) for stage in stages], marker=".")
        panels[0].set(title="Lambda", xlabel="stage")
        panels[1].set(title="Surviving ancestors", xlabel="stage", ylim=(0, None))
        if angles is not None:
            panels[2].hist(angles, np.linspace(-180, 180, 61), weights=weights, density=True, color="0.7")
            panels[2].set(title="Histogram", xlabel="degrees", xticks=range(-180, 181, 90))
        return as_png(figure)


def _running(axes: Any, findings: Findings) -> None:
    shares = np.linspace(0, 1, _BAND_POINTS + 1)[1:]
    parts = [[chain[: max(round(share * len(chain)), 1)] for chain in findings.chains] for share in shares]
    found, lengths = (
        [populations_of(judge(part, findings.count, starts=findings.starts)) for part in parts],
        [sum(map(len, part)) for part in parts],
    )
    for state, name in enumerate(findings.states.names):
        (line,) = axes.plot(lengths, [each.mean[state] for each in found], marker=".", label=name)
        low, high = np.array([(each.low[state], each.high[state]) for each in found]).T
        axes.fill_between(
            lengths, low, high, where=high - low < 1, color=line.get_color(), alpha=0.2, linewidth=0
        )
    axes.set(
        title="Populations so far, with 95% bands once converged", xlabel="iterations", ylim=(-0.02, 1.02)
    )
    axes.legend(frameon=False, ncols=2)


def _works(axes: Any, findings: Findings) -> None:
    jumps = findings.jumps.where(np.isfinite(findings.jumps.cost))
    axes.set(title="Work, by the state started from", xlabel="work (kT)", ylabel="attempts")
    if len(jumps.cost):
        low = jumps.cost.min()
        bins = np.linspace(low, low + np.clip(np.quantile(jumps.cost, 0.95) - low, 1, 100), 41)
        for state in np.unique(jumps.start[jumps.start >= 0]):
            axes.hist(jumps.cost[jumps.start == state], bins, histtype="step", color=f"C{state}")


def _dihedral(trace: Any, histogram: Any, findings: Findings, reference: Profile | None) -> None:
    angles, chain = np.vstack(findings.values)[:, 0], np.concatenate(findings.chains)
    shown = np.arange(0, len(angles), -(-len(angles) // _POINTS))
    trace.scatter(
        shown,
        angles[shown],
        s=4 if len(shown) > 200 else 14,
        c=[f"C{state}" for state in chain[shown]],
        linewidths=0,
    )
    trace.set(
        title="Trace", xlabel="iteration", ylabel="degrees", ylim=(-180, 180), yticks=range(-180, 181, 90)
    )
    histogram.hist(angles, np.linspace(-180, 180, 61), density=True, color="0.7", label="NCMC/MD")
    if reference is not None:
        histogram.plot(reference.angles, reference.density, color="black", label="umbrella sampling")
        histogram.legend(frameon=False)
    histogram.set(title="Histogram", xlabel="degrees", xlim=(-180, 180), xticks=range(-180, 181, 90))


def _states(trace: Any, histogram: Any, findings: Findings) -> None:
    chain, places = np.concatenate(findings.chains), range(findings.count)
    trace.step(range(len(chain)), chain, where="post", linewidth=0.6, color="0.3")
    trace.set(title="Trace", xlabel="iteration")
    trace.set_yticks(places, findings.states.names)
    histogram.bar(places, np.bincount(chain, minlength=findings.count), color=[f"C{k}" for k in places])
    histogram.set(title="Histogram", ylabel="frames")
    histogram.set_xticks(places, findings.states.names)
