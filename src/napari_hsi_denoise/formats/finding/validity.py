"""CF's ways to say which stored values count, brought down to one type and one fill."""

from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_hsi_denoise.cube import Array
from napari_hsi_denoise.formats.faults import warn
from napari_hsi_denoise.formats.finding.variables import Variable
from napari_hsi_denoise.formats.metadata.text import number, numbers, plain
from napari_hsi_denoise.formats.saving.conversion import can_hold
from napari_hsi_denoise.formats.windows import Computed


class Validity(NamedTuple):
    dtype: np.dtype[Any]
    fills: tuple[Any, ...]
    low: Any
    high: Any

    def invalid(self, values: NDArray[Any]) -> NDArray[np.bool_]:
        found = np.isin(values, np.array(self.fills, self.dtype))
        if self.low is not None:
            found |= values < self.low
        if self.high is not None:
            found |= values > self.high
        return found


def with_one_fill(variable: Variable, fill: Any, path: Path) -> tuple[Array, Any]:
    """The values with their stated sign, and with one fill wherever they are missing or invalid."""
    rules = _validity(variable, fill)
    if rules.low is not None and rules.high is not None and rules.low > rules.high:
        warn(f"{path}: the valid range runs backwards, from {rules.low} to {rules.high}; ignored.")
        rules = rules._replace(low=None, high=None)
    unbounded = rules.low is None and rules.high is None
    if unbounded and len(rules.fills) < 2 and rules.dtype.kind == variable.dtype.kind:
        return variable.array, rules.fills[0] if rules.fills else fill
    if rules.fills:
        fill = rules.fills[0]
    elif unbounded:
        fill = None
    elif rules.dtype.kind == "f":
        fill = np.nan
    else:
        fill = np.iinfo(rules.dtype).max if rules.low is None else np.iinfo(rules.dtype).min
    return Computed(partial(_filled, rules, fill), rules.dtype, variable.array), fill


def physical(variable: Variable) -> Array:
    """A variable's unpacked values, lazily, with NaN where they are missing."""
    dtype = np.float32 if variable.dtype == np.float32 else np.float64
    unpack = partial(_unpacked, _validity(variable, None), *variable.packing)
    return Computed(unpack, dtype, variable.array)


def _filled(rules: Validity, fill: Any, stored: NDArray[Any]) -> NDArray[Any]:
    values = stored.view(rules.dtype)
    return (
        values if fill is None else np.where(rules.invalid(values), rules.dtype.type(fill), values)
    )


def _unpacked(rules: Validity, scale: float, offset: float, stored: NDArray[Any]) -> NDArray[Any]:
    values = stored.view(rules.dtype)
    return np.where(rules.invalid(values), np.nan, values * scale + offset)


def _validity(variable: Variable, fill: Any) -> Validity:
    attributes, dtype = variable.attributes, variable.dtype.newbyteorder("=")
    if dtype.kind == "b":
        return Validity(dtype, (), None, None)
    sign = {"true": "u", "false": "i"}.get(str(attributes.get("_Unsigned")).lower())
    resigned = dtype.kind in "iu" and sign not in (None, dtype.kind)
    dtype = np.dtype(f"{sign}{dtype.itemsize}") if resigned else dtype

    def listed(value: Any) -> list[Any]:
        """The numbers of an attribute, which has the sign of the stored type."""
        value = plain(value)
        parsed = numbers(value)
        exact = value if isinstance(value, list) else [value]
        if not all(isinstance(item, int) for item in exact):
            return [] if parsed is None else parsed.tolist()
        wraps = (resigned and can_hold(variable.dtype, item) for item in exact)
        return [
            np.array(i).astype(dtype).item() if w else i for i, w in zip(exact, wraps, strict=True)
        ]

    given = (attributes.get("_FillValue"), attributes.get("missing_value"), fill)
    with np.errstate(over="ignore"):
        held = [dtype.type(n).item() for each in given for n in listed(each) if can_hold(dtype, n)]
    # NaN is missing in any case, so it is the fill only where there is no other.
    fills = tuple(dict.fromkeys(n for n in held if n == n)) or tuple(held[:1])
    bounds = listed(attributes.get("valid_range"))
    if len(bounds) != 2:
        bounds = [(listed(attributes.get(key)) or [None])[0] for key in ("valid_min", "valid_max")]
    if dtype.kind == "f":
        low, high = (n if n is not None and can_hold(dtype, n) else None for n in bounds)
        return Validity(dtype, fills, low, high)
    if variable.packing != (1, 0) and _are_physical(attributes):
        scale, offset = variable.packing
        bounds = [n if n is None else np.rint((n - offset) / scale) for n in bounds]
        bounds = bounds if scale > 0 else bounds[::-1]
    low, high, limits = *bounds, np.iinfo(dtype)
    low = low if low is not None and low > limits.min else None
    return Validity(dtype, fills, low, high if high is not None and high < limits.max else None)


def _are_physical(attributes: dict[str, Any]) -> bool:
    """CF wants the range in the packed type. Floats beside integers mean unpacked values, unless
    they reach what only packed ones do."""
    given = [attributes.get(key, []) for key in ("valid_range", "valid_min", "valid_max")]
    floats = [n for each in given for n in np.ravel(each).tolist() if isinstance(n, float)]
    scale = abs(number(attributes.get("scale_factor")) or 1)
    return bool(floats) and (any(n % 1 for n in floats) or max(map(abs, floats)) < 1 / scale / 2)
