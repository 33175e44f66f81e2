import io
import sys

from napari_hsi_denoise.cli.console import tolerate_any_encoding


def test_letters_that_a_pipe_lacks_are_spelt_out(monkeypatch):
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, io.TextIOWrapper(io.BytesIO(), "cp1252"))
    tolerate_any_encoding()
    print("λ₁ Δ µm 图", end="", flush=True)
    assert sys.stdout.buffer.getvalue().decode("cp1252") == "lambda1 Delta µm \\u56fe"
