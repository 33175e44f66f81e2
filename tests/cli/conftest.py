import numpy as np
import pytest
from click.testing import CliRunner
from synthetic import clean_cube, with_noise

from napari_hsi_denoise import Cube, write
from napari_hsi_denoise.cli import main


@pytest.fixture
def noisy(tmp_path, monkeypatch):
    """The cube in `noisy.hdr`, in an otherwise empty working folder."""
    monkeypatch.chdir(tmp_path)
    data = with_noise(clean_cube(), impulses=0.02)
    cube = Cube(data, wavelengths=np.linspace(400, 980, len(data)), bad_bands=[3, 4, 9])
    write("noisy.hdr", cube)
    return cube


@pytest.fixture
def command(noisy):
    """Runs a command line that must end with `status`."""

    def invoke(line, status=0):
        outcome = CliRunner().invoke(main, line, catch_exceptions=False)
        assert outcome.exit_code == status, outcome.output
        return outcome

    return invoke


@pytest.fixture
def refusal(command):
    """Runs a command line that must fail with one line on standard error, and returns it."""

    def invoke(line, status=1):
        outcome = command(line, status)
        assert not outcome.stdout
        (message,) = outcome.stderr.splitlines()
        return message

    return invoke
