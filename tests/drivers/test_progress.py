"""The log lines that stand in for a progress bar."""

import logging

from ncmcmove.drivers import progress


def test_the_time_left_ignores_work_from_before_a_resume(monkeypatch, caplog):
    clock = iter([0, 0, 60])
    monkeypatch.setattr(progress, "monotonic", lambda: next(clock))
    advance = progress._log_lines("SMC", 8)
    with caplog.at_level(logging.INFO, "ncmcmove"):
        advance(4, "resumed")
        advance(5, "repeat 5")
    assert caplog.messages == ["SMC repeat 5, about 0:03:00 left"]
