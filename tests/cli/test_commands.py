import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from synthetic import clean_cube, psnr

from napari_hsi_denoise import CubeWarning, __version__, formats, read
from napari_hsi_denoise.cli import COMMANDS


def test_run_writes_a_cleaner_cube_with_its_wavelengths(command, noisy):
    outcome = command("run noisy.hdr clean.hdr --sparse sparse.hdr")
    clean, good = read("clean.hdr"), ~noisy.bad_bands
    truth = clean_cube()[good]
    assert psnr(truth, np.asarray(clean.data)[good]) > psnr(truth, noisy.data[good]) + 8
    np.testing.assert_allclose(clean.wavelengths, noisy.wavelengths)
    assert np.abs(np.asarray(read("sparse.hdr").data)).max() > 0.3
    assert "noise level" in outcome.stdout


def test_an_existing_output_is_refused_before_solving(command, refusal, monkeypatch):
    command("run noisy.hdr clean.hdr")
    command("run noisy.hdr clean.hdr --overwrite")
    monkeypatch.setattr("napari_hsi_denoise.pipeline.run.as_scene", pytest.fail)
    assert "overwrite" in refusal("run noisy.hdr clean.hdr")
    assert "overwrite" in refusal("run noisy.hdr other.hdr --sparse clean.hdr")


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("run absent.hdr clean.hdr", 1, "absent.hdr"),
        ("info absent.hdr", 1, "absent.hdr"),
        ("run noisy.hdr clean.xyz", 1, "clean.xyz"),
        ("run noisy.hdr clean.hdr --method magic", 1, "auto"),
        ("run noisy.hdr clean.hdr --sparse clean.hdr", 1, "two outputs"),
        ("run noisy.hdr", 2, "OUTPUT"),
        ("run noisy.hdr clean.hdr --colour", 2, "--colour"),
        ("info noisy.hdr --band-axis last", 2, "--band-axis"),
        ("polish noisy.hdr", 2, "polish"),
    ],
)
def test_a_fault_is_one_line_that_names_the_cause(refusal, line, status, cause):
    assert cause in refusal(line, status)
    assert not list(Path().glob("clean*"))


def test_a_warning_is_one_plain_line(command, monkeypatch):
    def warning_read(*args, **options):
        warnings.warn("Guessed\nthe band axis.", CubeWarning, stacklevel=1)
        return read(*args, **options)

    monkeypatch.setattr(formats, "read", warning_read)
    assert command("run noisy.hdr clean.hdr").stderr == "Warning: Guessed the band axis.\n"


def test_info_gives_the_header_and_the_noise(command):
    lines = command("info noisy.hdr").stdout.splitlines()
    facts = {label: text.strip() for label, text in (line.split(":", 1) for line in lines)}
    assert facts["Size"] == "30 bands x 40 rows x 48 columns"
    assert facts["Type"] == "float32"
    assert facts["Wavelengths"] == "400 to 980 nm"
    assert facts["Fill"] == "none"
    assert facts["Bad bands"] == "3-4, 9"
    assert float(facts["Noise level"].split()[0]) == pytest.approx(0.05, rel=0.2)


def test_help_and_version(command):
    assert all(name in command("--help").stdout for name in ("view", "run", "info"))
    assert "Usage" in command("", 2).stderr
    assert __version__ in command("--version").stdout


def test_run_and_info_load_no_qt(noisy):
    script = """
import contextlib, sys
from napari_hsi_denoise.cli import main
for line in ("run noisy.hdr clean.hdr", "info clean.hdr"):
    with contextlib.suppress(SystemExit):
        main(line.split())
loaded = {name.split(".")[0] for name in sys.modules}
print(sorted(loaded & {"napari", "qtpy", "PyQt5", "PyQt6", "PySide6", "magicgui", "distributed"}))
"""
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "Rank" in output
    assert output.splitlines()[-1] == "[]"


def test_the_version_and_the_help_wait_for_no_solver():
    script = """
import contextlib, sys
from napari_hsi_denoise.cli import main
for flag in ("--version", "--help"):
    with contextlib.suppress(SystemExit):
        main([flag])
print(sorted({"numpy", "rich"} & set(sys.modules)))
"""
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert all(f"\n  {name} " in output for name in COMMANDS)
    assert output.splitlines()[-1] == "[]"
