"""The limit on BLAS's threads."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import ncmcmove as nm
from ncmcmove.core.blas import one_blas_thread

from helpers import toys
from helpers.harness import SHORT, dynamics


def threads():
    return min(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")


@pytest.fixture(autouse=True)
def a_hosts_own_setting():
    if {each["internal_api"] for each in threadpool_info() if each["user_api"] == "blas"} != {"openblas"}:
        pytest.skip("needs OpenBLAS")
    with threadpool_limits(2, "blas"):
        yield


def test_other_threads_share_the_limit_and_one_that_leaves_last_does_not_bring_it_back():
    later = one_blas_thread()
    with ThreadPoolExecutor(1) as other:
        with one_blas_thread():
            other.submit(later.__enter__).result()
            meanwhile = other.submit(threads).result()
        other.submit(later.__exit__, None, None, None).result()
    assert (meanwhile, threads()) == (1, 2)


def test_attempts_run_on_one_thread_and_the_host_gets_its_setting_back_even_after_an_error():
    model, seen = toys.pocket("vacuum"), []
    context, _ = dynamics(model, 1)
    move = nm.FlipMove(bond=(8, 9))
    provider = nm.MoveProvider(model.topology, context.getSystem(), move, temperature="300 K", protocol=SHORT)

    def interrupt(_):
        seen.append(threads())
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        provider.attempt_many(context, 1, on_attempt=interrupt)
    assert (seen, threads()) == ([1], 2)
