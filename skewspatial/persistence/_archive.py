"""The container of every format: an uncompressed zip archive of a manifest and NumPy arrays."""

import json
import math
import os
import zipfile
from pathlib import Path
from typing import Any

from numpy.lib import format as npy

from .._runtime.files import replacing
from .._typing import Array

SIGNATURE = "skewspatial"
_MANIFEST = "model.json"
_LARGEST_MANIFEST = 2**27  # bytes
_NPY_VERSION = (1, 0)


def write_archive(path: Path, manifest: dict[str, Any], arrays: list[Array]) -> None:
    """Write a file that appears whole or not at all."""
    text = json.dumps(manifest, allow_nan=False, separators=(",", ":"))
    if len(text) > _LARGEST_MANIFEST:
        raise ValueError("The estimator holds too many labels to save. Pass arrays, not lists.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it first.")
    with replacing(path) as file:
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr(zipfile.ZipInfo(_MANIFEST), text)
            for position, array in enumerate(arrays):
                with archive.open(f"{position}.npy", "w", force_zip64=True) as member:
                    npy.write_array(member, array, version=_NPY_VERSION, allow_pickle=False)
        file.flush()
        os.fsync(file.fileno())


def read_manifest(archive: zipfile.ZipFile, file_size: int) -> dict[str, Any]:
    """Return the manifest, once the archive's claims have been checked against its size."""
    members = archive.infolist()
    if _MANIFEST not in archive.namelist():
        raise ValueError(f"it is an archive without {_MANIFEST}")
    # Without compression, the file's size bounds the memory that it can claim.
    is_compressed = any(
        part.compress_type or part.compress_size != part.file_size for part in members
    )
    if is_compressed or sum(member.file_size for member in members) > file_size:
        raise ValueError("its parts are compressed, or claim more bytes than the file has")
    if archive.getinfo(_MANIFEST).file_size > _LARGEST_MANIFEST:
        raise ValueError(f"its {_MANIFEST} is larger than any that save writes")
    manifest = json.loads(archive.read(_MANIFEST))
    if manifest["format"] != SIGNATURE or not int(manifest["format_version"]) >= 1:
        raise ValueError("it has another format")
    return manifest


def read_arrays(archive: zipfile.ZipFile, count: int, file_size: int) -> list[Array]:
    """Return the arrays in order."""
    return [_read_array(archive, f"{position}.npy", file_size) for position in range(count)]


def _read_array(archive: zipfile.ZipFile, name: str, file_size: int) -> Array:
    with archive.open(name) as member:
        if npy.read_magic(member) != _NPY_VERSION:
            raise ValueError(f"{name} has a header that save does not write")
        shape, _, dtype = npy.read_array_header_1_0(member)
        claimed = math.prod(shape) * max(dtype.itemsize, 1)
        held = archive.getinfo(name).file_size - member.tell()
        # An empty array takes no bytes, however long its other axes are.
        if claimed != held or math.prod(filter(None, shape)) > file_size:
            raise ValueError(f"{name} claims a size that it does not have")
        member.seek(0)
        return npy.read_array(member, allow_pickle=False)
