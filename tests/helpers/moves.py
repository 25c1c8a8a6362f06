"""The moves that the harness runs, and one whose ratio matters."""

import numpy as np
from scipy.special import i0

import ncmcmove as nm
from ncmcmove.engines.local.site import LocalSite
from ncmcmove.moves.turn import Turn
from ncmcmove.testing.harness import SHORT

CHI, ROTOR, UPRIGHT = ["chi near +60", "chi near -60"], ["rotor cis"], ["ligand upright"]
# Each move, and the observables that it is there to mix.
MOVES = {
    "rotation": (nm.RotationMove(ligand=":LIG"), UPRIGHT),
    "torsion": (nm.TorsionMove(bond=(":LIG@C2", ":LIG@C3")), ROTOR),
    "flip": (nm.FlipMove(bond=(8, 9), alchemical=":LIG"), ROTOR),
    "sidechain": (nm.SidechainMove(residues=":VAL"), CHI),
    "sidechain, narrow wells": (nm.SidechainMove(residues=":VAL", well_width="30 deg", jitter="15 deg"), CHI),
    "sidechain, unbiased": (nm.SidechainMove(residues=":VAL", biased=False), CHI),
    "sidechain, hydrogens spared": (
        nm.SidechainMove(residues=":VAL", protocol=SHORT.replace(fade_hydrogens=False)),
        CHI,
    ),
}


class LopsidedTurn(Turn):
    """Draws the new angle from a density that favours cis, so the proposal ratio matters."""

    def choose(self, frame, rng):
        return rng.vonmises(0.0, 1.0)

    def displace(self, frame, choice):
        now = self.angle(frame)
        return super().displace(frame, choice - now)[0], np.log(self.density(now) / self.density(choice))

    def reverse(self, frame, choice):
        return self.angle(frame)

    def density(self, angle):
        return np.exp(np.cos(angle)) / (2 * np.pi * i0(1.0))


class LopsidedMove(nm.TorsionMove):
    def proposals(self, structure):
        return [LopsidedTurn("lopsided", structure, rotor) for rotor in self.rotors(structure)]


def drop_the_work_of_the_jump(monkeypatch):
    """A control for moves that displace atoms which do not fade."""
    leg, ends = LocalSite.leg, []

    def seamless(*arguments):
        found = leg(*arguments)
        if ends:
            return found._replace(first_energy=ends.pop())
        ends.append(found.last_energy)
        return found

    monkeypatch.setattr(LocalSite, "leg", seamless)
