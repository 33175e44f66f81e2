import subprocess
import sys
from fnmatch import fnmatch
from importlib.resources import files
from pathlib import Path

import numpy as np
from npe2 import PluginManifest

from napari_hsi_denoise.formats import FORMATS
from napari_hsi_denoise.plugin.files.sample import indian_pines, indian_pines_labels

MANIFEST = Path(__file__).parents[2] / "napari.yaml"


def test_the_installed_manifest_is_the_checkouts():
    installed = files("napari_hsi_denoise_manifest") / "napari.yaml"
    assert installed.read_text() == MANIFEST.read_text(), "reinstall after editing napari.yaml"


def test_every_contribution_names_a_command_that_imports():
    manifest = PluginManifest.from_file(MANIFEST)
    manifest.validate_imports()
    given = manifest.contributions
    used = [*given.readers, *given.writers, *given.widgets, *given.sample_data]
    assert {each.command for each in used} == {command.id for command in given.commands}


def test_the_manifest_covers_every_format():
    given = PluginManifest.from_file(MANIFEST).contributions
    (reader,) = given.readers
    names = [f"cube{suffix}" for each in FORMATS for suffix in each.extensions]

    def claimed(name):
        return any(fnmatch(name, pattern) for pattern in reader.filename_patterns)

    assert [name for name in [*names, "cube", "f080702_ort_img"] if not claimed(name)] == []
    assert not any(map(claimed, ["photo.png", "a.csv", "script.py", "shapes.geojson"]))
    written = {
        Path(f"a{suffix}").suffix for each in given.writers for suffix in each.filename_extensions
    }
    assert written == {suffix for each in FORMATS for suffix in each.written_extensions}


def test_the_sample_has_wavelengths_labels_and_credit():
    cube = indian_pines()
    assert cube.shape == (200, 145, 145)
    assert (round(cube.wavelengths[0]), round(cube.wavelengths[-1])) == (400, 2499)
    assert "doi:10.4231/R7RX991C" in cube.metadata["description"]
    assert np.array_equal(np.unique(indian_pines_labels()), np.arange(17))


def test_the_sample_loads_without_qt_or_napari():
    script = (
        "import sys; from napari_hsi_denoise.plugin.files import sample; sample.indian_pines();"
        "sys.exit(bool({'napari', 'qtpy'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_the_reader_and_the_writer_need_no_qt(tmp_path):
    script = f"""
import sys
sys.modules["qtpy"] = None
from napari.components import ViewerModel
from napari_hsi_denoise.plugin.display import display_of
from napari_hsi_denoise.plugin.files import readers, writers
viewer = ViewerModel()
display_of(viewer)
((data, options, _),) = readers.indian_pines()
viewer.add_image(data, **options)
writers.save_layer({str(tmp_path / "out.npy")!r}, data, options)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
    assert np.load(tmp_path / "out.npy").shape == (200, 145, 145)
