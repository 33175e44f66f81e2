import tomllib

import pytest

from napari_hsi_denoise import METHODS, CubeError
from napari_hsi_denoise.pipeline.parameter_file import load_parameters, save_parameters

PLAIN = 'format_version = 1\nmethod = "auto"\nstrength = 1.5\nquality = "best"\n'


def extreme(knob):
    return (
        knob.choices[-1] if knob.choices else not knob.default if knob.high is None else knob.high
    )


@pytest.mark.parametrize("method", METHODS.values(), ids=list(METHODS))
def test_every_parameter_survives_as_valid_toml(tmp_path, method):
    path = tmp_path / "saved.toml"
    extremes = {name: extreme(knob) for name, knob in method.knobs.items()}
    for values in (method.configure({}).values(), extremes):
        save_parameters(path, method.name, values)
        assert load_parameters(path) == (method.name, values)
    assert (
        tomllib.loads(path.read_text()) == {"format_version": 1, "method": method.name} | extremes
    )


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        ("# réglé\n" + PLAIN).encode("latin-1"),
        PLAIN.replace("\n", "\r\n").encode(),
        PLAIN.replace("\n", "  # note\n\n\t").encode(),
        PLAIN.upper().encode(),
        PLAIN.replace('"', "").replace(" = ", ":").encode(),
        PLAIN.replace('"best"', "“best”").replace(" ", "\u00a0").encode(),
    ],
)
def test_a_file_as_people_save_it_reads_the_same(tmp_path, content):
    (tmp_path / "edited.toml").write_bytes(content)
    assert load_parameters(tmp_path / "edited.toml") == (
        "auto",
        {"strength": 1.5, "quality": "best"},
    )


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("format_version = 2\n[new]\n", "newer .* update"),
        ("", "not a parameter file"),
        ("\x89PNG\r\n\x1a\n\x00\x01", "not a parameter file"),
        ("format_version = 1", "names no method"),
        (PLAIN + "strength = 2", "Line 5 sets strength a second time"),
        (PLAIN + "strength", "Line 5 should read name = value"),
        (PLAIN + "rnak = 2", "no parameter 'rnak'"),
        (PLAIN.replace("1.5", "1,5"), "'1,5'; it must be a number"),
        (PLAIN.replace("1.5", "99"), "from 0 to"),
    ],
)
def test_a_fault_names_the_file_and_the_cause(tmp_path, content, cause):
    (tmp_path / "bad.toml").write_bytes(content.encode("latin-1"))
    with pytest.raises(CubeError, match=f"bad.toml: .*{cause}"):
        load_parameters(tmp_path / "bad.toml")
