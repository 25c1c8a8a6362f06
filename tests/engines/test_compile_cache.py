"""Compiled kernels where numba finds no folder to write to."""

import os
import tempfile

import numba
import pytest
from numba.core import caching

from ncmcmove.engines import compile_cache


def doubled(x):
    return 2 * x


@pytest.fixture
def temporary(monkeypatch, tmp_path):
    """Only a folder under this one can be written to. File modes would not stop root."""
    original = caching._CacheLocator.ensure_cache_path

    def read_only(locator):
        if not locator.get_cache_path().startswith(str(tmp_path)):
            raise PermissionError
        original(locator)

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", read_only)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    compile_cache._warn_once.cache_clear()
    with pytest.raises(RuntimeError, match="no locator available"):
        numba.njit(cache=True)(doubled)
    return tmp_path


def test_they_are_cached_in_a_private_temporary_folder(temporary, caplog):
    assert compile_cache.cached_njit(doubled)(2) == 4
    again = compile_cache.cached_njit(doubled)
    assert (again(3), sum(again.stats.cache_hits.values()), caplog.text) == (6, 1, "")
    assert list(temporary.rglob("*.nbc"))


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="the temporary folder is private")
def test_a_folder_that_others_can_write_to_is_left_alone(temporary, caplog):
    (folder := temporary / f"ncmcmove-kernels-{os.getuid()}").mkdir()
    folder.chmod(0o777)
    assert compile_cache.cached_njit(doubled)(2) == 4
    assert "NUMBA_CACHE_DIR" in caplog.text and not list(folder.iterdir())
