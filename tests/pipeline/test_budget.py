import psutil
import pytest

from napari_hsi_denoise.pipeline.budget import default_budget


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_AS"), reason="no limits to ask for")
@pytest.mark.parametrize(("name", "use"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_default_budget_respects_ulimit(monkeypatch, name, use):
    limit = getattr(psutil.Process().memory_info(), use) + 200e6

    def rlimit(_, kind):
        return (limit if kind == getattr(psutil, name) else psutil.RLIM_INFINITY,) * 2

    monkeypatch.setattr(psutil.Process, "rlimit", rlimit)
    assert 50e6 < default_budget() <= 100e6
