"""Band centres in whatever unit a file states, misstates or hides."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from napari_hsi_denoise.formats.metadata.text import NUMBER

Values = NDArray[np.float64]

_UNITS = {
    "nm": r"nm|nano.*",
    "um": r"[uµμ]m|micro.*",
    "mm": r"mm|millimet.*",
    "cm": r"cm|centimet.*",
    "m": r"m|met(er|re)s?",
    "angstrom": r"å|[aå]ngstr.*",
    "wavenumber": r"wavenumber.*|cm\^?\(?[-⁻][1¹]\)?|1/cm",
    "ghz": r"ghz",
    "mhz": r"mhz",
    "": r"|unknown|none|n/?a|<?unspecified>?|undefined|-|1|unitless|wavelengths?",
}
_NANOMETRES = {"nm": 1.0, "um": 1e3, "mm": 1e6, "cm": 1e7, "m": 1e9, "angstrom": 0.1}
_RECIPROCALS = {"wavenumber": 1e7, "ghz": 299_792_458.0, "mhz": 299_792_458e3}
_WITH_UNIT = re.compile(r"(?<![\d.])(\d+\.?\d*)[\s_]*(nm|nanom\w+|[uµμ]m|micro\w+)(?![a-z])", re.I)


def unit_of(text: object) -> str | None:
    """The unit's short name; empty if none is stated; None if it is no measure of wavelength."""
    name = re.sub(r"""[\s{}\[\]'"]""", "", str(text or "")).lower()
    return next((unit for unit, form in _UNITS.items() if re.fullmatch(form, name)), None)


def in_nanometres(
    centres: Values, widths: Values | None, units: object, width_units: object = None
) -> tuple[Values | None, Values | None]:
    """Centres and widths in nanometres, or None where the list is not one of wavelengths."""
    unit = unit_of(units)
    if not np.isfinite(centres).all() or not 0 < centres.max() < 1e30 or centres.min() < 0:
        return None, None
    if unit in _RECIPROCALS and centres.min() > 0:
        converted = _RECIPROCALS[unit] / centres
        return converted, None if widths is None else widths * converted / centres
    if unit == "" and not _counts_bands(centres):
        unit = "m" if centres.max() < 1e-4 else "um" if centres.max() < 50 else "nm"
    elif unit == "um" and np.median(centres) > 200:
        unit = "nm"
    elif unit == "nm" and 0.2 < centres.max() < 15 and not _counts_bands(centres):
        unit = "um"
    if unit not in _NANOMETRES:
        return None, None
    centres = _times(centres, _NANOMETRES[unit])
    if widths is not None:
        if own_unit := _NANOMETRES.get(unit_of(width_units) or ""):
            widths = _times(widths, own_unit)
        elif np.median(widths) * _NANOMETRES[unit] < centres.max():  # else they are in nm already
            widths = _times(widths, _NANOMETRES[unit])
    return centres, widths


def could_be_wavenumbers(centres: Values, units: object) -> bool:
    """Whether a list with no unit starts beyond where imaging spectrometers' lists do."""
    return unit_of(units) == "" and bool(centres.min() > 1100 or centres.max() > 2700)


def from_names(names: Sequence[str]) -> tuple[Values, str] | None:
    """Centres and their unit from names such as `560.84` or `band 1 (418.24 Nanometers)`."""
    stated = [found[-1] for name in names if (found := _WITH_UNIT.findall(name))]
    if names and len(stated) == len(names):
        return np.array([float(value) for value, _ in stated]), stated[0][1]
    bare = [
        float(match[1])
        for name in names
        if (match := re.fullmatch(rf"\s*(?:(?:wavelength|wv?l)[\s_=:]*)?({NUMBER})\s*", name, re.I))
    ]
    if len(bare) != len(names) or len(set(bare)) < 2:
        return None
    centres = np.array(bare)
    whole = np.array_equal(centres, centres.round())
    if 200 <= centres.min() <= centres.max() < 20_000 or (not whole and centres.max() < 20):
        return centres, ""
    return None


def _counts_bands(values: Values) -> bool:
    return bool(values.min() < 100 and np.all(values % 1 == 0) and np.all(np.diff(values) == 1))


def _times(values: Values, factor: float) -> Values:
    """The product without the stray last digit that would turn 0.46 µm into 460.00000000000006."""
    return values if factor == 1 else np.array([float(f"{v * factor:.14g}") for v in values])
