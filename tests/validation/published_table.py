"""The table of docs/validation.md, from the stored results."""

import re
from pathlib import Path

from validation import results

PAGE = Path(__file__).resolve().parents[2] / "docs/validation.md"
_HEADER = "| System | Published | Ours | Verdict | Minutes | `ONLY=` |\n|---|---|---|---|---|---|\n"
# The system, what was published, and the start of its checks' names.
SYSTEMS = (
    ("JNK1 ligand 1", "50:50, by symmetry", "sample jnk1 ligand 1"),
    ("JNK1 ligand 2", "50:50", "sample jnk1 ligand 2"),
    ("JNK1 ligand 3", "63:37", "sample jnk1 ligand 3"),
    ("CDK2", "53:47", "sample cdk2"),
    ("Toluene in T4 lysozyme", "No population", "sample toluene"),
    ("Val111", "58 to 88% near -60 degrees, or trans first", "sample val111"),
    ("Val-Ala", "As umbrella sampling", "valala normal"),
    ("Val-Ala, raised barrier", "As umbrella sampling", "valala raised"),
    ("Butene", "70% trans", "pocket butene"),
    ("Butene, SMC", "70% trans", "smc paper butene"),
    ("Terphenyl, SMC", "83% cis", "smc paper terphenyl"),
    ("Val111, SMC", "Trans first", "smc paper val111"),
    ("Difluoroaniline, SMC", "57 +/- 13% in mode 1", "smc paper difluoroaniline"),
    ("PTP1B, SMC", "88 +/- 9% in one conformer", "smc paper ptp1b"),
    ("TGF-beta, SMC", "Not converged", "smc paper tgf_beta"),
    ("MUP-I", "1.008 +/- 0.003 waters", "water mup"),
    ("BPTI", "3 buried waters", "water bpti"),
    ("PTP1B", "88 +/- 2% in one conformer", "sample ptp1b"),
    ("Difluoroaniline", "57 +/- 13% in mode 1", "sample difluoroaniline"),
    ("Divaline", "As umbrella sampling", "sample divaline"),
)


def _cells(found):
    """`found` has a result, or None, for each of a system's checks."""
    runs = [each for each in found if each and each.ours]
    if not runs:
        return "Not run", "", ""
    verdicts = "; ".join(dict.fromkeys(each.verdict for each in runs if each.verdict))
    failed = sum(not row.passed for each in found if each for row in each.rows)
    remarks = [f"**{failed} failed**"] * bool(failed) + [f"{found.count(None)} not run"] * (None in found)
    return (
        "; ".join(each.ours for each in runs),
        verdicts + f" (checks: {', '.join(remarks)})" * bool(remarks),
        "; ".join(f"{each.minutes:.0f}" for each in runs),
    )


def table(names):
    lines = []
    for system, published, start in SYSTEMS:
        found = [results.read(name) for name in names if name.startswith(start)]
        lines.append(f"| {' | '.join((system, published, *_cells(found), f'`{start}`'))} |\n")
    return _HEADER + "".join(lines)


def rewrite(names):
    old = re.escape(_HEADER) + r"(\|.*\n)*"
    PAGE.write_text(re.sub(old, lambda _: table(names), PAGE.read_text()))
