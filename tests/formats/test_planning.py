"""A write changes what its own name opens, and nothing else."""

import contextlib
import os
import stat
from pathlib import Path

import numpy as np
import pytest
import rasterio
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_hsi_denoise import CubeError, read, write
from napari_hsi_denoise.formats import check_outputs, plan_write

NAMES = [
    "a.hdr",
    "a.img",
    "a.dat",
    "a.bil",
    "a.bil.img",
    "a.bil.hdr",
    "a.img.hdr",
    "A.IMG",
    "a.tif",
]
ONES = np.ones((2, 3, 4), "f4")


def listing():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


@settings(max_examples=60)
@given(names=st.lists(st.sampled_from(NAMES), min_size=2, max_size=4))
def test_every_name_opens_the_last_cube_written_to_it(tmp_path_factory, names):
    folder, held = tmp_path_factory.mktemp("cubes"), {}
    for number, name in enumerate(names):
        with contextlib.suppress(CubeError):
            written = write(folder / name, ONES * number)
            assert {held.get(path) for path in written} == {held.get(folder / name)}
            held |= dict.fromkeys(written, number)
        assert {path: read(path).data[0, 0, 0] for path in held} == held


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_output_named_after_the_input_gets_a_header_of_its_own():
    write("a.bil", ONES)
    assert write("a.bil.img", ONES * 2, overwrite=False)[1] == Path("a.bil.img.hdr")
    with rasterio.open("a.bil") as dataset:
        assert dataset.read().max() == 1


@pytest.mark.parametrize(
    ("other", "name"), [("a.img", "a.hdr"), ("a.img", "a.img.hdr"), ("a", "a.hdr")]
)
def test_new_header_never_claims_an_unrelated_file(other, name):
    Path(other).write_bytes(b"EHFA_HEADER_TAG")
    with pytest.raises(CubeError, match=f"{other}[,.] "):
        write(name, ONES)
    assert listing() == {other: b"EHFA_HEADER_TAG"}


def test_unrelated_header_is_left_alone():
    Path("a.hdr").write_text("#?RADIANCE")
    assert write("a.img", ONES)[1] == Path("a.img.hdr")


def test_header_that_two_files_share_is_not_replaced():
    write("a.img", ONES)
    Path("a.dat").write_bytes((ONES * 2).tobytes())
    with pytest.raises(CubeError, match=r"also describes a\.dat"):
        write("a.hdr", ONES[:1])
    write("a.img", ONES[:1])
    assert (read("a.img").shape[0], read("a.dat").shape[0]) == (1, 2)


@pytest.mark.skipif(os.name == "nt", reason="links need rights")
def test_link_to_half_of_another_pair_is_not_written_through():
    write("raw.img", ONES)
    Path("a.img").symlink_to("raw.img")
    with pytest.raises(CubeError):
        write("a.img", ONES[:1])
    Path("a.hdr").symlink_to("raw.hdr")
    write("a.img", ONES[:1])
    assert read("raw.hdr").shape[0] == 1


@pytest.mark.parametrize("name", ["a.hdr", "a.tif", "a.zarr"])
def test_output_that_appears_during_the_write_stays(name):
    def rival(fraction):
        if fraction == 1:
            write(name, ONES * 7)

    with pytest.raises(CubeError, match="already exists"):
        write(name, ONES, overwrite=False, progress=rival)
    assert np.all(read(name).data == 7)


def test_sidecars_go_with_their_file_and_no_other():
    write("a.tif", ONES)
    write("a.bil", ONES)
    own = {"a.tif.ovr", "a.tif.aux.xml", "a.tif.msk", "a.TFW"}
    for name in (*own, "a.bil.ovr", "a.prj", "a.shp", "ab.tfw"):
        Path(name).touch()
    before = set(listing())
    assert {path.name for path in plan_write("a.tif").stale} == own
    write("a.tif", ONES)
    write("a.bil", ONES)
    assert before - set(listing()) == {*own, "a.bil.ovr"}


@pytest.mark.parametrize(
    ("cubes", "pages", "cause"),
    [
        (["b.bil", "b.bil.img"], [], "two outputs"),
        (["b.img"], ["b.hdr"], "two outputs"),
        (["b.img"], ["a.hdr"], "belongs to a cube"),
    ],
)
def test_outputs_that_would_harm_each_other(cubes, pages, cause):
    write("a.hdr", ONES)
    with pytest.raises(CubeError, match=cause):
        check_outputs([*map(Path, cubes)], [*map(Path, pages)], overwrite=True)


def test_output_is_made_in_a_folder_with_ordinary_rights():
    """Windows hands a folder's rights down to the files that are made in it."""
    Path("plain").mkdir()
    modes = []
    write(
        "a.npy", ONES, progress=lambda _: modes.extend(p.stat().st_mode for p in Path().glob(".a*"))
    )
    assert {stat.S_IMODE(mode) for mode in modes} == {stat.S_IMODE(Path("plain").stat().st_mode)}


def test_header_of_a_tiff_is_not_taken_for_an_orphan():
    write("a.tif", ONES)
    Path("a.hdr").write_text("ENVI\nsamples = 4\nlines = 3\nwavelength = {500, 600}")
    assert write("a.img", ONES)[1] == Path("a.img.hdr")
