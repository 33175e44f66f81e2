"""HDF5, and so netCDF-4: every dataset as a variable, and a writer that netCDF tools can read."""

import contextlib
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_hsi_denoise.cube import Array, CubeError
from napari_hsi_denoise.formats.containers import conventions
from napari_hsi_denoise.formats.finding.variables import Container, Variable
from napari_hsi_denoise.formats.metadata.text import plain
from napari_hsi_denoise.formats.saving.output import BSQ, Order, Output
from napari_hsi_denoise.formats.windows import FileWindows
from napari_hsi_denoise.lazy import Window, map_file

SIGNATURE = b"\x89HDF\r\n\x1a\n"


class DatasetWindows(FileWindows):
    def __init__(self, path: Path, dataset: Any) -> None:
        super().__init__(path, dataset, dataset.shape, dataset.dtype, dataset.chunks)
        self.name = dataset.name

    def open(self) -> Any:
        return _open_file(self.path)[self.name]

    def decode(self, window: Window) -> NDArray[Any]:
        return self.handle[window]


def is_hdf5(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(4104)
    return any(start.startswith(SIGNATURE, offset) for offset in (0, 512, 1024, 2048, 4096))


def _open_file(path: Path) -> Any:
    import h5py

    try:
        return h5py.File(path, "r")
    except OSError as error:
        if "lock" not in str(error):
            raise
        return h5py.File(path, "r", locking=False)  # network drives often cannot lock


def open_plain(path: Path) -> Container:
    """Every dataset, knowing nothing of products."""
    import h5py

    file = _open_file(path)
    container = Container(path, {}, _attributes(file))

    def visit(name: str, node: Any) -> None:
        attributes = _attributes(node)
        if not isinstance(node, h5py.Dataset):
            container.groups[name] = attributes
        elif node.shape is not None and "not a netCDF variable" not in str(attributes.get("NAME")):
            with contextlib.suppress(TypeError):  # a type that NumPy lacks
                opener = partial(_array, path, node)
                names = _dimensions(node, attributes)
                container.add(Variable(name, node.shape, node.dtype, opener, names, attributes))

    file.visititems(visit)
    return container


def referenced(variable: Variable) -> list[str]:
    """The names of the objects that a dataset of references points to."""
    dataset = variable.array
    return [dataset.file[link].name.lstrip("/") for link in np.ravel(dataset[...]) if link]


def _attributes(node: Any) -> dict[str, Any]:
    found = {}
    for key in node.attrs:
        if key not in ("DIMENSION_LIST", "REFERENCE_LIST"):
            with contextlib.suppress(OSError, TypeError):
                found[str(key)] = plain(node.attrs[key])
    return found


def _dimensions(dataset: Any, attributes: dict[str, Any]) -> tuple[str, ...]:
    # From the attributes, since the library's own calls crash on scales that a copy left dangling.
    if "DIMENSION_LIST" in dataset.attrs and dataset.ndim > 1:
        with contextlib.suppress(OSError, LookupError, ValueError, TypeError, AttributeError):
            scales = [dataset.file[links[0]].name for links in dataset.attrs["DIMENSION_LIST"]]
            return tuple(name.rpartition("/")[2] for name in scales)
    return conventions.dimension_names(attributes, dataset.ndim)


def _array(path: Path, dataset: Any) -> Array:
    if dataset.external:
        raise CubeError(
            f"{path} keeps {dataset.name} in other files, which are not followed. "
            "Repack it with h5repack."
        )
    if dataset.ndim < 2 or dataset.dtype.kind not in "biuf":
        return dataset
    offset = dataset.id.get_offset()
    if offset is None or dataset.id.get_storage_size() != dataset.nbytes:
        return DatasetWindows(path, dataset)
    return map_file(path, dataset.shape, dataset.dtype, offset)


def write(output: Output, path: Path) -> None:
    import h5py

    with h5py.File(path, "w") as file:
        cube = write_dataset(output, file, conventions.CUBE, BSQ)
        cube.attrs.update(conventions.cube_attributes(output))
        if output.cube.nodata is not None:
            cube.attrs["_FillValue"] = np.array([output.cube.nodata], output.dtype)
        for name, (values, dimension, attributes) in conventions.companions(output).items():
            dataset = file.create_dataset(name, data=values)
            dataset.attrs.update(attributes)
            if name == dimension:
                dataset.make_scale(name)
                cube.dims[conventions.DIMENSIONS.index(name)].attach_scale(dataset)
            elif dimension:
                dataset.dims[0].attach_scale(file[dimension])


def write_dataset(output: Output, file: Any, name: str, order: Order) -> Any:
    dataset = file.create_dataset(name, [output.cube.shape[axis] for axis in order], output.dtype)
    for window, block in output.blocks(order):
        first, *rest = (window[axis] for axis in order)
        for index, plane in enumerate(block.transpose(order), first.start):
            dataset[index, *rest] = plane
        del block, plane  # or they would stay beside the next block
    return dataset
