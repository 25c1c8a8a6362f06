"""How much of the integrator's error a sound switch can hold."""

from ncmcmove.core.units import plain
from ncmcmove.moves.protocol import Protocol

LEAST_LIMIT = 20.0  # kT; collapsed charges give hundreds
# A sound switch's error grows with its atoms. At a long time step it also builds up steadily, and fresh
# velocities heat the stiff bonds once. Each allowance is well above what docs/performance.md reports.
_PER_ATOM = 0.03  # kT
_LONGEST_STEP = 0.004  # ps; a longer one earns no more
_PER_ATOM_AND_STEP, _PER_ATOM_HEATED = 2e-5, 0.08  # kT at that time step
_WITH_SUBSTEPS = 0.006, 7e-5  # the longest step then, and the steady allowance at it


def shadow_work_limit(protocol: Protocol, steps: int, mobile_atoms: int) -> float:
    """In kT. It is the same for a switch and its reverse, whose shadow work differs only in sign."""
    longest, each_step = _WITH_SUBSTEPS if protocol.substeps > 1 else (_LONGEST_STEP, _PER_ATOM_AND_STEP)
    steady = mobile_atoms * (_PER_ATOM + _coarseness(protocol, longest) * each_step * steps)
    return max(LEAST_LIMIT, steady) + mobile_atoms * _coarseness(protocol, _LONGEST_STEP) * _PER_ATOM_HEATED


def _coarseness(protocol: Protocol, longest: float) -> float:
    return min(plain(protocol.timestep) / longest, 1) ** 5
