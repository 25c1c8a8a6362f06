import pickle
from typing import Annotated, Literal

import numpy as np
import pytest
import yaml
from openmm import unit
from pydantic import Field, model_validator

from ncmcmove.core.errors import NCMCError
from ncmcmove.core.settings import Selection, Settings
from ncmcmove.core.units import Count, Length, plain


class Shell(Settings):
    type: Literal["shell"] = "shell"
    radius: Length | None = "5 angstrom"
    solvent: Literal["frozen", "mobile"] = "frozen"
    atoms: Selection | None = None

    @model_validator(mode="after")
    def _needs_something(self):
        if self.radius is None and self.atoms is None:
            raise NCMCError("Give a radius or atoms.")
        return self


class Slab(Settings):
    type: Literal["slab"] = "slab"
    depth: Length


class Job(Settings):
    steps: Count = 10
    shell: Shell | None = Shell()
    regions: tuple[Annotated[Shell | Slab, Field(discriminator="type")], ...] = ()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"step": 1}, r"^step: Unknown key\. Did you mean 'steps'"),
        ({"steps": True}, "^steps: Expected a whole number"),
        ({"steps": -1}, "^steps: Expected a whole number"),
        ({"steps": 1.5}, "^steps: Expected a whole number"),
        ({"shell": {"radios": "1 nm"}}, r"^shell\.radios: .*'radius'"),
        ({"shell": {"radius": 5}}, r"^shell\.radius: 5 has no unit"),
        ({"shell": {"solvent": "mobil"}}, r"^shell\.solvent: .*Did you mean 'mobile'"),
        ({"shell": {"radius": None}}, "^shell: Give a radius or atoms"),
        ({"shell": {True: 1}}, r"^shell\.true: Unknown key"),
        ({"shell": 3}, "^shell: Expected keys with values"),
        ({"regions": [{"type": "shell"}, {"type": "slab"}]}, r"^regions\[1\]\.depth: A value is required"),
        ({"regions": [{"type": "slap"}]}, r"^regions\[0\]: .*Did you mean 'slab'"),
        ([1], "Expected keys with values"),
    ],
)
def test_mistakes_name_the_key_and_the_cause(values, message):
    with pytest.raises(NCMCError, match=message) as caught:
        Job.parse(values)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_round_trip_through_yaml():
    job = Job(shell=Shell(radius=unit.nanometer * (1 / 3), atoms=np.arange(3)), regions=[Slab(depth="2 Å")])
    assert Job.parse(yaml.safe_load(yaml.safe_dump(job.to_dict()))) == job
    assert Shell().to_dict()["radius"] == "5 angstrom"


def test_replace_validates_and_leaves_the_original():
    shell = Shell(solvent="mobile")
    changed = shell.replace(radius="1 nm")
    assert (plain(shell.radius), plain(changed.radius), changed.solvent) == (0.5, 1.0, "mobile")
    with pytest.raises(NCMCError, match="no unit"):
        shell.replace(radius=1)
    with pytest.raises(ValueError, match="frozen"):
        shell.solvent = "frozen"


def test_selections_become_plain_data():
    assert Shell(atoms=(":LIG", np.int64(7), range(2), np.array([4]))).atoms == [":LIG", 7, 0, 1, 4]
    assert type(Shell(atoms=np.int32(3)).atoms) is int


@pytest.mark.parametrize("atoms", [True, [1, False], np.array([True]), 1.5, -1, "", []])
def test_bad_selections_are_refused(atoms):
    with pytest.raises(NCMCError, match=r"^atoms: "):
        Shell(atoms=atoms)
