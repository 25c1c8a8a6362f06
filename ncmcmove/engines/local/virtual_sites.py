"""Virtual sites. One formula covers all of OpenMM's kinds.

With o, p and q weighted sums of up to four parents, n = p x q, and the frame e1 = p/|p|,
e3 = n/|n| and e2 = e3 x e1, a site is at o + w n + a e1 + b e2 + c e3.
"""

from ncmcmove.core.arrays import Floats
from ncmcmove.engines.local.geometry import TINY, cross, dot, load_vectors
from ncmcmove.engines.local.jit import formula, kernel
from ncmcmove.engines.local.lanes import Lanes, Vectors, components, inverse_sqrt, maximum, single_precision
from ncmcmove.engines.local.memory import gather, load, scatter_add
from ncmcmove.engines.local.terms import Terms

PARENTS = 4
# A term's atoms are the parents, then the site. Its values are each parent's weights in o, p and q, then:
OFFSET, CROSS_WEIGHT, ACTIVE = 3 * PARENTS, 3 * PARENTS + 3, 3 * PARENTS + 4


@formula
def _frame(
    terms: Terms, x: Floats, block: int
) -> tuple[Vectors, Vectors, Vectors, Vectors, Vectors, Lanes, Lanes]:
    atoms, values = terms
    o = p = q = load_vectors(values, block, 0) * 0
    for parent in range(PARENTS):
        position = gather(x, atoms, (block, parent, 0))
        in_o, in_p, in_q = components(load_vectors(values, block, 3 * parent))
        o, p, q = o + position * in_o, p + position * in_p, q + position * in_q
    n = cross(p, q)
    per_p, per_n = inverse_sqrt(maximum(dot(p, p), TINY)), inverse_sqrt(maximum(dot(n, n), TINY * TINY))
    return o, p, q, p * per_p, n * per_n, per_p, per_n


@kernel
def place_sites(terms: Terms, x: Floats) -> None:
    atoms, values = terms
    for block in range(len(atoms)):
        o, p, q, e1, e3, _, _ = _frame(terms, x, block)
        a, b, c = components(load_vectors(values, block, OFFSET))
        site = o + cross(p, q) * load(values, (block, CROSS_WEIGHT, 0)) + e1 * a + cross(e3, e1) * b + e3 * c
        change = (site - gather(x, atoms, (block, PARENTS, 0))) * load(values, (block, ACTIVE, 0))
        scatter_add(x, atoms, (block, PARENTS, 0), change)


@kernel
def pass_forces_to_parents(terms: Terms, x: Floats, f: Floats) -> None:
    """The chain rule through the formula above. `x` is in double precision, and `f` in single."""
    atoms, values = terms
    for block in range(len(atoms)):
        frame = _frame(terms, x, block)
        p, q = single_precision(frame[1]), single_precision(frame[2])
        e1, e3 = single_precision(frame[3]), single_precision(frame[4])
        a, b, c = components(single_precision(load_vectors(values, block, OFFSET)))
        force = gather(f, atoms, (block, PARENTS, 0))
        on_e1, on_e3 = force * a + cross(force, e3) * b, force * c + cross(e1, force) * b
        on_n = (on_e3 - e3 * dot(e3, on_e3)) * single_precision(frame[6])
        on_n += force * single_precision(load(values, (block, CROSS_WEIGHT, 0)))
        on_p, on_q = (
            (on_e1 - e1 * dot(e1, on_e1)) * single_precision(frame[5]) + cross(q, on_n),
            cross(on_n, p),
        )
        for parent in range(PARENTS):
            in_o, in_p, in_q = components(single_precision(load_vectors(values, block, 3 * parent)))
            scatter_add(f, atoms, (block, parent, 0), force * in_o + on_p * in_p + on_q * in_q)
