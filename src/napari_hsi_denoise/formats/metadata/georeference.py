"""ENVI's `map info`, to and from a GDAL geotransform and a coordinate system."""

import math
import re
import uuid
from typing import Any

import numpy as np

from napari_hsi_denoise.formats.metadata.map_info import is_geographic, option
from napari_hsi_denoise.formats.metadata.text import number, number_text, typed_numbers

Transform = tuple[float, ...]
"""(x, dx per column, dx per row, y, dy per column, dy per row) at the top left pixel's corner."""


def transform_of(map_info: list[str]) -> Transform | None:
    values = typed_numbers(map_info[1:7])
    if values is None or len(values) != 6 or not np.isfinite(values).all():
        return None
    column, row, x, y, width, height = map(float, values)
    degrees = number(option(map_info, "rotation")) or 0.0
    if abs(degrees) == 180:  # GDAL writes a south-up image this way
        degrees, height = 0.0, -height
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    at_reference = (x, cos * width, sin * width, y, sin * height, -cos * height)
    return shifted(at_reference, 1 - row, 1 - column)


def shifted(transform: Transform, row: float, column: float) -> Transform:
    x, a, b, y, d, e = transform
    return (x + a * column + b * row, a, b, y + d * column + e * row, d, e)


def same_transform(one: Transform | None, other: Transform) -> bool:
    pixel = math.hypot(*other[1:3])
    return one is not None and np.allclose(one, other, rtol=1e-12, atol=1e-7 * pixel)


def map_info_of(transform: Transform, crs: str | None, earlier: list[str] | None) -> list[str]:
    """The nearest `map info` to a transform, with the projection's names from an earlier one."""
    if earlier and same_transform(transform_of(earlier), transform):
        return earlier
    x, a, b, y, d, e = transform
    angle = math.atan2(b, a) if b or d else 0.0
    cos, sin = math.cos(angle), math.sin(angle)
    place = map(number_text, (1, 1, x, y, a * cos + b * sin, d * sin - e * cos))
    name, *details = [earlier[0], *earlier[7:]] if earlier else _projection_names(crs)
    details = [item for item in details if not item.lower().startswith("rotation")]
    rotation = [f"rotation={math.degrees(angle):.14g}"] if angle else []
    return [name, *place, *details, *rotation]


def crs_of(map_info: list[str], projection_info: Any = None) -> str | None:
    """The coordinate system that a header with no `coordinate system string` implies."""
    name = map_info[0].lower()
    details = [re.sub(r"\W", "", item.lower()) for item in map_info[7:]]
    if not is_on_earth(map_info):
        return None
    if name == "utm" and not ({"north", "south"} & {*details} and details[0].isdigit()):
        return None
    if "wgs84" in details and option(map_info, "units") in (None, "meters", "degrees"):
        if is_geographic(map_info):
            return "EPSG:4326"
        if name == "utm" and details[0].isdigit():
            return f"EPSG:{(32700 if 'south' in details else 32600) + int(details[0])}"
    if name == "utm" and {"etrs89", "etrs1989"} & {*details} and "north" in details:
        return f"EPSG:{25800 + int(details[0])}"
    wkt = _crs_from_gdal({"map info": map_info, "projection info": projection_info})
    datums = [item for item in map_info[7:] if not re.fullmatch(r"[-\d.]+|North|South|.*=.*", item)]
    # GDAL puts WGS 84 in the place of a datum that it does not know.
    guessed = wkt and datums and "wgs84" not in details and "WGS_1984" in wkt
    return None if guessed and not projection_info else wkt


def is_on_earth(map_info: list[str]) -> bool:
    return not map_info[0].lower().startswith(("arbitrary", "pixel"))


def same_crs(one: object, other: object) -> bool:
    return one == other or (
        (parsed := parse_crs(str(one))) is not None and parsed == parse_crs(str(other))
    )


def _crs_from_gdal(fields: dict[str, Any]) -> str | None:
    """GDAL knows ENVI's datums and projection codes: show it a one-pixel image that has them."""
    import rasterio

    lines = ["ENVI", "samples = 2", "lines = 1", "bands = 1", "data type = 1"]
    lines += [f"{k} = {{{', '.join(map(str, v))}}}" for k, v in fields.items() if v]
    folder = uuid.uuid4().hex
    with (
        rasterio.MemoryFile("\n".join([*lines, ""]).encode(), dirname=folder, filename="map.hdr"),
        rasterio.MemoryFile(b"\0\0", dirname=folder, filename="map.img") as image,
        image.open(driver="ENVI") as dataset,
    ):
        crs = dataset.crs
        return crs.to_wkt() if crs and (crs.is_projected or crs.is_geographic) else None


def parse_crs(crs: str | None) -> Any:
    """A rasterio CRS from WKT, an authority's code or a PROJ string; None if it is none of them."""
    import rasterio
    from rasterio.crs import CRS

    # Not `from_user_input`: GDAL would take other text for a file or a URL, and fetch it.
    text = (crs or "").strip()
    try:
        with rasterio.Env():
            if code := re.fullmatch(r"EPSG:(\d+)", text, re.I):
                return CRS.from_epsg(int(code[1]))
            return CRS.from_proj4(text) if text.startswith("+proj") else CRS.from_wkt(text)
    except ValueError:
        return None


def wkt_of(crs: str) -> str | None:
    """The coordinate system in the first version of WKT, the only one that ENVI headers hold."""
    if crs.startswith(("PROJCS", "GEOGCS", "LOCAL_CS")):
        return crs
    parsed = parse_crs(crs)
    return parsed.to_wkt() if parsed else None


def _projection_names(crs: str | None) -> list[str]:
    parsed = parse_crs(crs) if crs else None
    if not parsed:
        return ["Arbitrary"]
    code = parsed.to_epsg() or 0
    if code == 4326:
        return ["Geographic Lat/Lon", "WGS-84", "units=Degrees"]
    if code // 100 in (326, 327) and 1 <= code % 100 <= 60:
        hemisphere = "North" if code < 32700 else "South"
        return ["UTM", str(code % 100), hemisphere, "WGS-84", "units=Meters"]
    return ["Geographic Lat/Lon"] if parsed.is_geographic else [parsed.to_wkt().split('"')[1]]
