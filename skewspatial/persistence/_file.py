"""The file: an uncompressed zip archive of ``model.json`` and NumPy arrays."""

import json
import math
import os
import shutil
import uuid
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from numpy.lib import format as npy

from .._core.checks import check_memory
from .._core.typing import Array
from .._version import __version__
from ._classes import classes
from ._graph import Decoder, Encoder, MissingKernel, kernel_classes

FORMAT = 1
_MANIFEST, _MOST_JSON = "model.json", 2**27


def _is_estimator(value: Any) -> bool:
    return (
        type(value) in classes().values()
        and hasattr(type(value), "get_params")
        and hasattr(type(value), "fit")
    )


def save(estimator: Any, path: str | os.PathLike[str]) -> None:
    """Write an estimator to one file, which every later release can load.

    The file appears whole or not at all, so a failure leaves an earlier one as it was.

    Parameters
    ----------
    estimator : skewspatial estimator
        Fitted or not.
    path : str or path
        Any name; ``.skewspatial`` is the usual ending.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> from skewspatial import GaussianKriging, load, save
    >>> with TemporaryDirectory() as folder:
    ...     save(GaussianKriging(nugget=0.1), Path(folder) / "zinc.skewspatial")
    ...     load(Path(folder) / "zinc.skewspatial")
    GaussianKriging(nugget=0.1)
    """
    if not _is_estimator(estimator):
        raise TypeError(
            f"save(estimator, path) takes one of skewspatial's own estimators; got a "
            f"{type(estimator).__name__}. Save a search's best_estimator_ or a pipeline's last "
            "step, or use joblib.dump, which keeps anything but only for this version."
        )
    encoder, target = Encoder(), Path(path).resolve()
    manifest = {
        "format": "skewspatial",
        "format_version": FORMAT,
        "written_by": __version__,
        "estimator": encoder.encode(estimator),
        "n_arrays": len(encoder.arrays),
        "objects": encoder.objects,
    }
    text = json.dumps(manifest, allow_nan=False, separators=(",", ":"))
    if len(text) > _MOST_JSON:
        raise ValueError("The estimator holds too many labels to save. Pass arrays, not lists.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist. Create it first.")
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("xb") as file:
            with zipfile.ZipFile(file, "w") as archive:
                archive.writestr(zipfile.ZipInfo(_MANIFEST), text)
                for k, array in enumerate(encoder.arrays):
                    with archive.open(f"{k}.npy", "w", force_zip64=True) as member:
                        npy.write_array(member, array, (1, 0), allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def _read_manifest(archive: zipfile.ZipFile, size: int) -> dict[str, Any]:
    members = archive.infolist()
    if _MANIFEST not in archive.namelist():
        raise ValueError(f"it is an archive without {_MANIFEST}")
    # Without compression, the file's size bounds the memory that it can claim.
    if any(m.compress_type for m in members) or sum(m.file_size for m in members) > size:
        raise ValueError("its parts are compressed, or claim more bytes than the file has")
    if archive.getinfo(_MANIFEST).file_size > _MOST_JSON:
        raise ValueError(f"its {_MANIFEST} is larger than any that save writes")
    manifest = json.loads(archive.read(_MANIFEST))
    if manifest["format"] != "skewspatial" or not int(manifest["format_version"]) >= 1:
        raise ValueError("it has another format")
    return manifest


def _read_array(archive: zipfile.ZipFile, name: str) -> Array:
    with archive.open(name) as member:
        npy.read_magic(member)
        shape, _, dtype = npy.read_array_header_1_0(member)
        if (
            math.prod(shape) * max(dtype.itemsize, 1)
            != archive.getinfo(name).file_size - member.tell()
        ):
            raise ValueError(f"{name} claims a size that it does not have")
        member.seek(0)
        return npy.read_array(member, allow_pickle=False)


def load(path: str | os.PathLike[str], *, kernels: Iterable[type] = ()) -> Any:
    """Read an estimator that :func:`save` wrote. No code from the file runs.

    Parameters
    ----------
    path : str or path
        The file.
    kernels : list of classes, default=()
        Any kernel classes of your own, or of scikit-learn, that the estimator uses.

    Returns
    -------
    estimator
        It predicts and samples as the saved one did.
    """
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        check_memory(
            size, f"Loading {path}", "Check that it is a saved model, or use a larger machine."
        )
        try:
            archive = zipfile.ZipFile(file)
            manifest = _read_manifest(archive, size)
            if int(manifest["format_version"]) <= FORMAT:
                own = kernel_classes(manifest["objects"], kernels)
                arrays = [_read_array(archive, f"{k}.npy") for k in range(manifest["n_arrays"])]
                estimator = Decoder(manifest["objects"], arrays, own).decode(manifest["estimator"])
                if not _is_estimator(estimator):
                    raise ValueError("it holds no estimator")
                return estimator
        except (MissingKernel, ImportError, MemoryError):
            raise
        except Exception as error:  # a damaged file can break any step
            raise ValueError(
                f"{path} is not a whole skewspatial model: it is cut short, damaged or of another "
                f"kind ({type(error).__name__}: {error}). Copy it again, or save the model again."
            ) from error
    raise ValueError(
        f"{path} has format {manifest['format_version']}, from skewspatial "
        f"{manifest.get('written_by')}; this release reads up to format {FORMAT}. "
        "Upgrade skewspatial."
    )
