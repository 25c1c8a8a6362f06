import numpy as np
import pytest

import ncmcmove as nm


def test_the_papers_protocol_has_its_published_shape():
    protocol = nm.Protocol.paper()
    sterics, charges, torsions = protocol.outward()[1:-1].T
    assert protocol.steps == 3400 == nm.Protocol(lambda_steps=1000, nprop=5, nprop_window=0.3).steps
    assert np.flatnonzero(charges == 0)[0] == 199
    assert (sterics[:200] == 1).all() and sterics[200] < 1 and sterics[-1] == 0
    assert (torsions == 1).all()


def test_a_half_schedule_may_be_values_pairs_or_a_function():
    forms = [1, 0.5, 0], [[0, 1], [1, 0]], lambda progress: 1 - progress
    for form in forms:
        protocol = nm.Protocol(lambda_steps=8, nprop=1, sterics=form)
        np.testing.assert_allclose(protocol.outward()[:, 0], [1, 0.75, 0.5, 0.25, 0, 0], atol=1e-12)
        assert nm.Protocol.parse(protocol.to_dict()) == protocol


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sterics": [0.5, 0]}, "start at lambda 1"),
        ({"sterics": [1, -1]}, "between 0 and 1"),
        ({"torsions": [[0, 1], [0.5, 0]]}, "to 1 at the midpoint"),
        ({"electrostatics": "1 - lambda"}, "list of evenly spaced"),
        ({"nprop": 0}, "nprop"),
        ({"timestep": 2}, "unit"),
        ({"lambda_step": 5}, "lambda_steps"),
        ({"annihilate_sterics": True}, "annihilate_electrostatics"),
    ],
)
def test_a_bad_protocol_is_refused(settings, message):
    with pytest.raises(nm.NCMCError, match=message):
        nm.Protocol(**settings)
