"""Water hops that aim at cavities and share their set-up, and the search for sites."""

from unittest import mock

import numpy as np
import pytest
from openmm import app, unit

import ncmcmove as nm
from ncmcmove.chemistry.cavities import CavityMap, EvenMap
from ncmcmove.core.space import distances, lattice_shift
from ncmcmove.engines.local.engine import LocalEngine
from ncmcmove.moves import Frame
from ncmcmove.moves.water_hop import LONG_SWITCH
from ncmcmove.planning.water_sites import find_water_sites

from helpers import toys
from helpers.harness import LIMIT, SHORT, Estimate, sample

CENTRE, RADIUS, BOX = np.array([0.85, 1.0, 1.0]), 0.3, np.eye(3) * 2.0
SHIFT = [f"{value} nm" for value in CENTRE]
CAVITY = toys.cavity(2.2, 14)


def with_a_phantom(model):
    """A carbon that covers one half of the site on the map, and that no water feels."""
    residue = model.topology.addResidue("ENV", model.topology.addChain())
    model.topology.addAtom("C1", app.element.carbon, residue)
    model.system.addParticle(0)
    model.system.getForce(0).addParticle(0, 0.2, 0)
    positions = np.vstack([model.positions._value, CENTRE + np.array([0.2, 0, 0])])
    return nm.Model(model.topology, model.system, positions * unit.nanometer)


def halves(x):
    offsets = x[:-1:3] - CENTRE - lattice_shift(x[:-1:3] - CENTRE, BOX)
    along = offsets[np.linalg.norm(offsets, axis=1) < RADIUS, 0]
    return {"covered": np.count_nonzero(along > 0), "open": np.count_nonzero(along < 0)}


@pytest.fixture(params=[True, False], ids=["with the map's ratio", "control"])
def ratio(request, monkeypatch):
    if not request.param:
        monkeypatch.setattr(CavityMap, "log_density", lambda _, place: EvenMap(RADIUS).log_density(place))
    return request.param


def test_hops_from_an_ideal_gas_take_as_many_waters_into_each_half_as_out(ratio):
    """Every start is drawn anew, so slow mixing can neither hide a flux nor mimic one."""
    model = with_a_phantom(toys.waters_around_cavities([CAVITY[0]], [CENTRE], count=60))
    x, rng, fluxes = np.array(model.positions._value), np.random.default_rng(1), np.zeros((3000, 2))
    (hop,) = nm.WaterHopMove(shift=SHIFT, bulk_radius="0.6 nm").proposals(
        nm.Structure(model.topology, model.system, x, BOX)
    )
    for flux in fluxes:
        x[:-1:3] = rng.random((60, 3)) @ BOX
        if (cast := hop.cast(x, BOX, rng)) is not None:
            x[[0, cast.picked[0]]] = x[[cast.picked[0], 0]]
            frame, end = Frame(x[hop.atoms], BOX), x.copy()
            end[hop.atoms], log_ratio = cast.proposal.displace(frame, hop.choose(frame, rng))
            log_ratio += cast.proposal.finish(Frame(end[hop.atoms], BOX), None)
            flux[:] = np.exp(min(log_ratio, 0)) * np.subtract(*([*halves(y).values()] for y in (end, x)))
    errors = fluxes.std(axis=0) / np.sqrt(len(fluxes))
    assert (errors < 0.1 * np.abs(fluxes).mean(axis=0)).all()
    assert (np.abs(fluxes.mean(axis=0)) < LIMIT * errors).all() == ratio, fluxes.mean(axis=0) / errors


@pytest.mark.slow
def test_hops_into_cavities_fill_both_halves_of_a_site_alike(ratio):
    """Ideal waters are binomial, and a wall keeps MD from filling the site."""
    r = (np.arange(700) + 0.5) * 1e-3
    weights, shells = np.exp(-CAVITY[1](r)), 4 * np.pi * r**2 * 1e-3
    known = Estimate(12 * weights @ (shells * (r < RADIUS)) / (8 + (weights - 1) @ shells), 0.0)
    model = with_a_phantom(toys.waters_around_cavities([CAVITY[0]], [CENTRE]))
    move = nm.WaterHopMove(shift=SHIFT, bulk_radius="0.7 nm", bulk_shell="0 nm")
    found = sample(
        model, [move], halves, 400, 1, attempts=4, md_steps=30, protocol=SHORT.replace(lambda_steps=4)
    )
    assert max(each.error for each in found.values()) < 0.15
    assert (max(each.deviation(known) for each in found.values()) < LIMIT) == ratio, (found, known)


@pytest.mark.parametrize("aimed", [True, False])
def test_a_map_draws_by_its_density_and_can_name_the_draw_for_a_place(aimed):
    atoms, rng = np.array([[0.2, 0, 0], [0, -0.3, 0.1]]), np.random.default_rng(0)
    chart = CavityMap(RADIUS, atoms, np.array([False, True])) if aimed else EvenMap(RADIUS)
    places = np.array([chart.place(draw) for draw in rng.random((8000, 4))])
    inside = np.linalg.norm(places, axis=1) < RADIUS
    volumes = inside * np.exp([-chart.log_density(place) for place in places])
    assert abs(volumes.mean() - 4 / 3 * np.pi * RADIUS**3) <= LIMIT * volumes.std() / np.sqrt(8000) + 1e-12
    assert (np.mean(distances(places, atoms[0], None) < 0.2) < 0.06) == aimed
    np.testing.assert_allclose([chart.place(chart.draw_for(p)) for p in places[:20]], places[:20], atol=1e-12)


def test_a_series_builds_one_site_in_which_both_ends_move():
    model = toys.water_box()
    move = nm.WaterHopMove(shift=["0 nm"] * 3, protocol=nm.Protocol(lambda_steps=10))
    provider = nm.MoveProvider(model.topology, model.system, move, engine="local", seed=2, threads=1)
    x, box = np.array(model.positions._value), np.array(model.box._value)
    found = provider.propose(x, box)
    away = distances(x[np.abs(found.positions - x).max(axis=1) > 0], np.zeros(3), box)
    assert np.count_nonzero(away < 0.5) > 30 < np.count_nonzero(away > 0.9)
    with mock.patch.object(LocalEngine, "site", autospec=True, side_effect=LocalEngine.site) as site:
        attempts = provider.attempt_many(toys.reference_context(model), 6)
    assert (site.call_count, [each.force_evaluations > 0 for each in attempts]) == (1, [True] * 6)


def test_a_hop_takes_a_long_switch_unless_it_is_given_another():
    move, given = nm.WaterHopMove(shift=SHIFT), nm.Protocol(lambda_steps=50)
    assert move.protocol_from(nm.Protocol()).steps == LONG_SWITCH.steps > nm.Protocol().steps
    assert (
        move.protocol_from(given).steps
        == move.replace(protocol=given).protocol_from(nm.Protocol()).steps
        == 50
    )


def cage(polar, waters):
    """Sixty atoms on a sphere around CENTRE, with three further ones inside it."""
    toy, heights = toys.Builder(BOX), 1 - (2 * np.arange(60) + 1) / 60
    turns, across = np.arange(60) * 2.39996, np.sqrt(1 - heights**2)
    shell = 0.45 * np.column_stack([across * np.cos(turns), across * np.sin(turns), heights])
    atoms = [(f"C{k}", CENTRE + place, 0) for k, place in enumerate(shell)]
    atoms += [(f"{'CO'[polar]}{60 + k}", CENTRE + 0.29 * place, 0) for k, place in enumerate(np.eye(3))]
    toy.residue("CAG", atoms, [(k, k + 1) for k in range(62)])
    for place in CENTRE + np.array(waters):
        shape = [("O", place, 0), ("H1", place + np.eye(3)[0] / 10, 0), ("H2", place + np.eye(3)[1] / 10, 0)]
        toy.residue("HOH", shape, [(0, 1), (0, 2)])
    return toy.model()


@pytest.mark.parametrize(
    ("polar", "filled", "waters"), [(True, False, [0]), (False, True, [1]), (False, False, [])]
)
def test_a_site_is_enclosed_and_holds_a_water_or_has_partners_for_one(polar, filled, waters):
    model = cage(polar, [(0.78, 0, 0), *[(0, 0, 0)] * filled])
    sites = find_water_sites(model, ":CAG")
    assert [site.waters for site in sites] == waters
    for site in sites:
        (count,) = nm.MoveProvider(
            model.topology, model.system, site.move, positions=model.positions
        ).coordinates
        assert count.label == f"waters {site.name}" and np.linalg.norm(site.centre - CENTRE) < 0.1
        assert count.of(np.array(model.positions._value), BOX) == (site.waters,)


def test_without_a_bulk_there_are_no_sites_and_a_bad_distance_is_named():
    assert find_water_sites(toys.pocket(), ":LIG") == []
    with pytest.raises(nm.NCMCError, match="greater than zero"):
        find_water_sites(toys.pocket(), ":LIG", "0 nm")
