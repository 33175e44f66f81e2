from dataclasses import replace
from html.parser import HTMLParser

import dask.array as da
import numpy as np
import pytest
from synthetic import clean_cube, with_noise

from napari_hsi_denoise import Cube, CubeError, denoise
from napari_hsi_denoise.evaluation import report, residual

MARKUP = '<script>alert("x")</script> & {{ 7 * 7 }}'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.images, self.text = set(), {}, ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        if tag == "img":
            self.images[dict(attributes)["alt"]] = dict(attributes)["src"]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def run():
    sigma = np.where(np.arange(30) == 11, 0.3, 0.02)
    noisy = with_noise(clean_cube(rows=96, columns=100), sigma)
    cube = Cube(noisy, 400 + 10 * np.arange(30), metadata={"description": MARKUP})
    return cube, denoise(cube)


def test_the_page_is_whole_escaped_and_made_without_loading_the_cube(run, tmp_path, monkeypatch):
    cube, result = run
    sizes = []

    class Watched:
        shape, dtype, ndim = cube.shape, cube.data.dtype, 3

        def __getitem__(self, index):
            sizes.append(cube.data[index].size)
            return cube.data[index]

    monkeypatch.setattr(residual, "ENTRIES_PER_READ", 1)
    monkeypatch.setattr(report, "NOISIEST_SHOWN", 1)
    lazy = replace(result, denoised=da.from_array(result.denoised, (1, 48, 100)))
    report.write_report(tmp_path / "r.html", replace(cube, data=Watched()), lazy, MARKUP)
    assert max(sizes) < cube.data.size / 2

    page = Page(tmp_path / "r.html")
    assert not page.tags & {"script", "link", "a", "iframe"}
    assert page.text.count(MARKUP) == 3
    assert all(source.startswith("data:image/") for source in page.images.values())
    plots = {"Noise level", "Signal-to-noise ratio", "Row means of band 11 (510 nm)"}
    assert plots | {"Before", "After"} <= page.images.keys()
    assert all(text in page.text for text in (result.summary, *result.parameters))


def test_a_cube_with_nothing_in_it_still_gets_a_page(tmp_path):
    empty = np.full((3, 8, 9), np.nan)
    report.write_report(tmp_path / "r.html", empty, denoise(empty), "empty")
    assert "nothing to remove" in Page(tmp_path / "r.html").text


def test_a_result_of_another_cube_is_refused(run, tmp_path):
    with pytest.raises(CubeError, match="shapes differ"):
        report.write_report(tmp_path / "r.html", clean_cube(), run[1], "other")
    assert not list(tmp_path.iterdir())
