"""Processes that start quickly."""

import multiprocessing

PROCESSES = multiprocessing.get_context("forkserver")
