import numba
import numpy as np
from numba.core import caching

from napari_hsi_denoise.runtime import compiled
from napari_hsi_denoise.runtime.compiled import kernel, kernel_for


def test_a_kernel_works_where_no_cache_can_be_written(monkeypatch):
    def refuse(_):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)

    def first(values):
        return values[0]

    assert kernel(first)(np.arange(3, 6)) == 3


def test_a_call_finds_in_the_cache_what_was_compiled_ahead(monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiled, "DECLARED", {})

    def last(values):
        return values[-1]

    kernel_for("f4[::1]")(last)
    ((ahead, types),) = compiled.DECLARED.values()
    ahead.compile(types)
    later = kernel(last)
    assert later(np.arange(3, dtype=np.float32)) == 2
    assert later.stats.cache_hits
    assert not later.stats.cache_misses
