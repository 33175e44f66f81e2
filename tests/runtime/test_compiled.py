import numpy as np
from numba.core import caching

from napari_hsi_denoise.runtime.compiled import kernel


def test_a_kernel_works_where_no_cache_can_be_written(monkeypatch):
    def refuse(_):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)

    def first(values):
        return values[0]

    assert kernel(first)(np.arange(3, 6)) == 3
