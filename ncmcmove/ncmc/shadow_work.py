"""How much of the integrator's error a sound switch can hold."""

from ncmcmove.core.units import plain
from ncmcmove.moves.protocol import Protocol

LEAST_LIMIT = 20.0  # kT; collapsed charges give hundreds
# A sound switch's error grows with its atoms. At a long time step it also builds up steadily, and fresh
# velocities heat the stiff bonds once. Each allowance is well above what docs/performance.md reports.
_PER_ATOM = 0.03  # kT
_LONGEST_STEP = 0.004  # ps; a longer one earns no more
_PER_ATOM_AND_STEP, _PER_ATOM_HEATED = 2e-5, 0.08  # kT at that time step


def shadow_work_limit(protocol: Protocol, steps: int, mobile_atoms: int) -> float:
    """In kT. It is the same for a switch and its reverse, whose shadow work differs only in sign."""
    coarseness = min(plain(protocol.timestep) / _LONGEST_STEP, 1) ** 5
    steady = mobile_atoms * (_PER_ATOM + coarseness * _PER_ATOM_AND_STEP * steps)
    return max(LEAST_LIMIT, steady) + mobile_atoms * coarseness * _PER_ATOM_HEATED
