"""Saving and loading."""

import os
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .._inputs.pipelines import thawed
from .._runtime.memory import check_memory
from .._version import __version__
from . import _format1, _format2
from ._archive import SIGNATURE, read_arrays, read_manifest, write_archive
from ._classes import ForeignClasses, MissingClass

FORMAT = _format2.VERSION
_READERS = {1: _format1.read, 2: _format2.read}


def save(estimator: Any, path: str | os.PathLike[str]) -> None:
    """Write an estimator to one file, which every later release can load.

    The file appears whole or not at all, so a failure leaves an earlier one as it was.

    Parameters
    ----------
    estimator : skewspatial estimator
        Fitted or not, and perhaps in a :class:`~sklearn.frozen.FrozenEstimator`.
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
    if not _format2.is_own_estimator(thawed(estimator)):
        raise TypeError(
            f"save(estimator, path) takes one of skewspatial's own estimators; got a "
            f"{type(estimator).__name__}. Save a search's best_estimator_ or a pipeline's last "
            "step, or use joblib.dump, which keeps anything but only for this version."
        )
    entries, arrays = _format2.write(estimator)
    header = {
        "format": SIGNATURE,
        "format_version": FORMAT,
        "written_by": __version__,
        "n_arrays": len(arrays),
    }
    write_archive(Path(path).resolve(), header | entries, arrays)


def load(
    path: str | os.PathLike[str], *, kernels: Iterable[type] = (), warps: Iterable[type] = ()
) -> Any:
    """Read an estimator that :func:`save` wrote, in this or any earlier release.

    No code from the file runs.

    Parameters
    ----------
    path : str or path
        The file.
    kernels : list of classes, default=()
        Any kernel classes of your own, or of scikit-learn, that the estimator uses.
    warps : list of classes, default=()
        Any warp classes of your own that it uses.

    Returns
    -------
    estimator
        It predicts as the saved one did, and draws from the same distribution.
    """
    foreign = ForeignClasses(kernels=kernels, warps=warps)
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        remedy = "Check that it is a saved model, or use a larger machine."
        check_memory(size, f"Loading {path}", remedy)
        try:
            archive = zipfile.ZipFile(file)
            manifest = read_manifest(archive, size)
            version = int(manifest["format_version"])
            if version <= FORMAT:
                arrays = read_arrays(archive, manifest["n_arrays"], size)
                estimator = _READERS[version](manifest, arrays, foreign)
                if not _format2.is_own_estimator(thawed(estimator)):
                    raise ValueError("it holds no estimator")
                return estimator
        except MissingClass, ImportError, MemoryError:
            raise
        except Exception as error:  # a damaged file can break any step
            raise ValueError(
                f"{path} is not a whole skewspatial model: it is cut short, damaged or of another "
                f"kind ({type(error).__name__}: {error}). Copy it again, or save the model again."
            ) from error
    raise ValueError(
        f"{path} has format {version}, from skewspatial {manifest.get('written_by')}; this release "
        f"reads up to format {FORMAT}. Upgrade skewspatial."
    )
