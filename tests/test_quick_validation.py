"""The quick forms of `make validate`."""

import pytest

from validation import checks


def assert_passed(rows):
    assert rows and [row for row in rows if not row.passed] == []


@pytest.mark.parametrize("engine", ["local", pytest.param("openmm", marks=pytest.mark.slow)])
def test_work_obeys_crooks_and_bar_gives_the_known_free_energy(engine):
    assert_passed(checks.crooks_and_bar(engine, 1000))


@pytest.mark.parametrize("engine", ["local", "openmm"])
@pytest.mark.slow
def test_the_same_holds_with_shadow_work_at_a_rough_time_step(engine):
    assert_passed(checks.crooks_and_bar(engine, 1000, shadow_work=True, timestep="15 fs"))


@pytest.mark.parametrize("hard_radius", [False, True], ids=["walls", "control"])
def test_mobile_solvent_keeps_its_density_unless_a_hard_radius_picks_it(hard_radius):
    assert_passed(checks.solvent_density("local", 600, hard_radius))


@pytest.mark.parametrize(
    ("engine", "ensemble"),
    [
        pytest.param("openmm", "implicit", marks=pytest.mark.slow),
        ("local", "implicit"),
        pytest.param("local", "constant pressure", marks=pytest.mark.slow),
    ],
)
def test_the_moves_give_the_known_distribution(engine, ensemble):
    assert_passed(checks.known_distribution(engine, ensemble, "rotation, flip, sidechain", 300, 1500, 0.1))
