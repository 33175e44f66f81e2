from dataclasses import dataclass

import numpy as np
import pytest

from napari_hsi_denoise import METHODS
from napari_hsi_denoise.pipeline.tiles.leases import FOLDER_VARIABLE
from napari_hsi_denoise.solvers.method import Iterate, Method
from napari_hsi_denoise.solvers.parameters import Parameters, knob


@pytest.fixture(autouse=True)
def stores(tmp_path, monkeypatch):
    """Where temporary stores go."""
    monkeypatch.setenv(FOLDER_VARIABLE, str(tmp_path / "stores"))
    return tmp_path / "stores"


@pytest.fixture
def solves(monkeypatch):
    """Adds the method "shrink", and lists the shape of each window that it is given.

    It works entry by entry, so tiling must not change its answer.
    """
    shapes = []

    @dataclass(frozen=True, kw_only=True)
    class Shrink(Parameters):
        kept: float = knob("Kept", "The share that is kept.", default=0.75, low=0.0, high=1.0)

    def iterate(problem, parameters):
        shapes.append(problem.noisy.shape)
        clean = problem.noisy * np.float32(parameters.kept)
        yield Iterate(clean, problem.noisy - clean, 0.5, np.zeros(len(clean), bool))

    method = Method(
        name="shrink",
        title="Shrink",
        summary="",
        parameters=Shrink,
        estimate=lambda parameters, _: parameters,
        iterate=iterate,
        memory=4,
    )
    monkeypatch.setitem(METHODS, "shrink", method)
    return shapes
