"""How much of the integrator's error a sound switch can hold."""

from ncmcmove.core.units import plain
from ncmcmove.moves.protocol import Protocol

LEAST_LIMIT = 20.0  # kT; collapsed charges give hundreds
# A sound switch's error grows with its atoms, and at a long time step it also builds up steadily.
# Both allowances are a few times what docs/performance.md reports.
_PER_ATOM = 0.03  # kT
_PER_ATOM_AND_STEP, _LONGEST_STEP = 2e-5, 0.004  # kT at that time step, in ps; a longer one earns no more


def shadow_work_limit(protocol: Protocol, steps: int, mobile_atoms: int) -> float:
    """In kT. It is the same for a switch and its reverse, whose shadow work differs only in sign."""
    drift = _PER_ATOM_AND_STEP * min(plain(protocol.timestep) / _LONGEST_STEP, 1) ** 5
    return max(LEAST_LIMIT, mobile_atoms * (_PER_ATOM + drift * steps))
