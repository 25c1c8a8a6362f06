"""The processes that chains run in."""

import os
import sys
import time

import numpy as np

from ncmcmove.core.processes import one_process


def test_a_worker_keeps_its_process_however_much_it_has_set_up():
    def hoard():
        sys.hoarded = np.ones(50_000_000)
        time.sleep(1.1)  # loky looks once a second

    with one_process() as process:
        first = process.submit(os.getpid).result()
        process.submit(hoard).result()
        assert process.submit(os.getpid).result() == first
