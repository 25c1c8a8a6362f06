"""`pytest --resume`, which skips the tests that have passed with the same code."""

import hashlib

import pytest

_SOURCES = "ncmcmove", "tests", "examples"


class PassedTests:
    def __init__(self, config):
        root = config.rootpath
        files = sorted(path for name in _SOURCES for path in (root / name).rglob("*.py"))
        code = hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:12]
        self._file = root / ".validate" / f"passed-{code}.txt"
        # A worker's reports reach the main process too.
        self._writes, self._called = not hasattr(config, "workerinput"), set()

    def pytest_collection_modifyitems(self, items):
        # What follows the last line break was cut off.
        passed = set(self._file.read_text().split("\n")[:-1]) if self._file.exists() else set()
        for item in items:
            if item.nodeid in passed:
                item.add_marker(pytest.mark.skip(reason="has passed with this code"))

    def pytest_runtest_logreport(self, report):
        if report.passed and report.when == "call":
            self._called.add(report.nodeid)
        if report.passed and report.when == "teardown" and report.nodeid in self._called and self._writes:
            self._file.parent.mkdir(exist_ok=True)
            with self._file.open("a") as file:
                file.write(f"{report.nodeid}\n")
