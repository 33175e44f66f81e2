"""A spectral axis that a file states only in the names of its bands."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from napari_hsi_denoise.formats.metadata.text import typed_numbers
from napari_hsi_denoise.formats.metadata.units import exact_unit, quantity_of, unit_of

Values = NDArray[np.float64]

_RECIPROCAL = re.compile(r"(?<![\d.])1 ?/ ?cm|cm ?(\^|\*\*)?(\(-1\)|\{-1\}|[-−–⁻][1¹])", re.I)
_FIGURE = r"\d+(?:[.,]\d+)*(?:e[-+]\d+)?"
_VALUE = re.compile(
    rf"((?:(?<![^\s(=:])-)?{_FIGURE})(?: ?[-–] ?({_FIGURE}))?(?=[\s_(\[]*([^\W\d_]*))", re.I
)
_NANOMETRES = (200, 20_000)
_MOST_MICROMETRES = 20


def from_names(names: Sequence[str]) -> tuple[Values, str] | None:
    """Places and a title for their measure, from names such as `560.84`, `Raman 1001 cm-1`,
    `band 1 (418.24 Nanometers)` or `Energy (eV): 284.5`."""
    names = [_RECIPROCAL.sub(" kayser ", name) for name in names]
    found = [_VALUE.findall(name) for name in names]
    if not names or not all(found):
        return None
    wording = _VALUE.sub(" ", names[0])
    quantity = quantity_of(wording) or ""
    with_units = [[each for each in values if _is_unit(each[2])] for values in found]
    if all(with_units):
        for column in _columns(with_units):
            values, units = _values(column), {exact_unit(unit) for *_, unit in column}
            if values is not None and units == {"nm", "um"}:
                factors = [1000 if exact_unit(unit) == "um" else 1 for *_, unit in column]
                values, units = values * factors, {"nm"}
            if values is not None and len(units) == 1:
                return values, f"{quantity} ({units.pop()})"
    unit = unit_of(wording) or next(filter(_is_unit, re.findall(r"[(\[](\w+)", wording)), "")
    unit = unit if _is_unit(unit) else ""
    # Without a word for what they measure, numbers must stand alone, or after R's X.
    alone = re.fullmatch(r"\s*(x|(b|band|ch|channel)?[\W_]*)\s*", wording, re.I)
    for column in _columns(found) if quantity or unit or alone else ():
        values = _values(column)
        if values is None or len(values) < 2:
            continue
        counts = np.all(np.diff(values) == 1) and not np.any(values % 1)
        if (unit or quantity) and not (counts and values[0] <= 1):
            return values, f"{quantity} ({unit})" if unit else quantity
        if _like_wavelengths(values) and not (counts and re.search("[a-z]", wording, re.I)):
            return values, ""
    return None


def _is_unit(word: str) -> bool:
    """Seconds and metres in a name tell of the exposure or the resolution."""
    return (
        len(word) > 1 and exact_unit(word) not in (None, "", "index", "s", "ms", "m")
    ) or word == "Å"


def _columns(found: list[list[tuple[str, ...]]]) -> list[tuple[tuple[str, ...], ...]]:
    """The numbers at one place in every name: those that differ most first, then from the end."""
    columns = zip(*(values[::-1] for values in found), strict=False)
    varied = [column for column in columns if len(set(column)) > 1 or len(column) == 1]
    return sorted(varied, key=lambda column: -len(set(column)))


def _values(column: Sequence[tuple[str, ...]]) -> Values | None:
    """A range, such as 450-460, stands for its middle; in `3 - 450` the first only counts."""
    first = typed_numbers([low for low, *_ in column])
    last = typed_numbers([high or low for low, high, _ in column])
    if first is None or last is None:
        return None
    return np.where(np.abs(first) * 2 > np.abs(last), (first + last) / 2, last)


def _like_wavelengths(values: Values) -> bool:
    low, high = _NANOMETRES
    micrometres = np.any(values % 1) and 0 < values.min() <= values.max() < _MOST_MICROMETRES
    return bool(low <= values.min() <= values.max() < high or micrometres)
