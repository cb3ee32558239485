"""Saved models. Running this file writes the fixtures of a new format version."""

import json
import pickle
import zipfile
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from estimators import ALL, case, outputs
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.gaussian_process.kernels import RBF
from sklearn.mixture import GaussianMixture
from sklearn.pipeline import make_pipeline

import skewspatial as ss
from skewspatial.kernels import Exponential, Kernel, Matern, Spherical
from skewspatial.persistence import _file

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
SAVED = Path(__file__).parent / "saved"


class Cauchy(Kernel):
    def correlation(self, r):
        return 1 / (1 + r**2)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.skewspatial"


def manifest(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("model.json"))


def attributes(path):
    return {(o["class"], name) for o in manifest(path)["objects"] for name in o["state"]}


VARIANTS = [
    (
        ss.GaussianKriging,
        {"kernel": Matern((None, None), angle=None) + Spherical(), "n_neighbors": 5},
    ),
    (ss.TransGaussianKriging, {"warp": "yeo-johnson", "n_neighbors": 5}),
    (ss.SkewGaussianKriging, {"n_neighbors": 5, "random_state": np.random.RandomState(0)}),
    (ss.StateSpaceKriging, {"loadings": 2, "warp": "log", "coords": range(1, 3)}),
    (ss.SeparableKriging, {"temporal": "unstructured", "warp": "sqrt", "max_iter": 3}),
    (
        ss.SkewDynamicKriging,
        {"skew": "none", "volatility": "random-walk", "priors": {"coef": (0, 1)}},
    ),
    (ss.MultiResolutionSkewT, {"sites": None, "regions": pd.Series(list("aaabbb"))}),
    (
        ss.StochasticGenerator,
        {"innovations": ss.MultiResolutionSkewT(), "random_state": np.random.default_rng(0)},
    ),
]


@pytest.mark.parametrize(("kind", "options"), [(kind, {}) for kind in ALL] + VARIANTS)
def test_loaded_model_is_identical(kind, options, path):
    model, data = case(kind, **options)
    ss.save(model, path)
    assert ss.load(path).get_params().keys() == model.get_params().keys()
    expected = outputs(model.fit(*data), data[0])
    ss.save(model, path)
    joblib.dump(model, path.with_suffix(".joblib"))
    for copy in (
        ss.load(path),
        pickle.loads(pickle.dumps(model)),
        joblib.load(path.with_suffix(".joblib")),
    ):
        assert_array_equal(outputs(copy, data[0]), expected)
        assert repr(clone(copy)).split(" at 0x")[0] == repr(model).split(" at 0x")[0]
    if not options:  # new or renamed attributes need a new format version
        assert attributes(path) == attributes(
            SAVED / f"format{_file.FORMAT}/{kind.__name__}.skewspatial"
        )


@pytest.mark.parametrize("kind", ALL)
def test_files_of_format_1_still_load(kind):
    with np.load(SAVED / "format1/expected.npz") as expected:
        X, values = (expected[f"{kind.__name__} {part}"] for part in ("X", "values"))
    model = ss.load(SAVED / f"format1/{kind.__name__}.skewspatial")
    assert_allclose(outputs(model, X, draws=False), values, rtol=1e-5, atol=1e-5)
    assert np.isfinite(outputs(model, X)).all()


@pytest.mark.parametrize(
    "times",
    [
        xr.date_range("2000", periods=120, calendar="360_day", use_cftime=True),
        pd.date_range("2000-02", periods=120),
        pd.date_range("2000-02", periods=120, tz="Europe/Rome"),
        pd.period_range("2000", periods=120, freq="M"),
    ],
)
def test_labels_survive(times, path):
    model, (wind,) = case(ss.StochasticGenerator)
    sites = pd.DataFrame(model.sites, list("abcdef"), ["x", "y"])
    if getattr(times, "tz", None) or isinstance(times, pd.PeriodIndex):
        model.set_params(sites=sites).fit(pd.DataFrame(wind, times, sites.index))
    else:
        coords = {"time": times, "lat": [50, 51, 52], "lon": [3.0, 4.0]}
        attrs = {"units": "m/s", "range": np.float32([0, 9]), "level": np.int16(10)}
        model.set_params(sites=None).fit(xr.DataArray(wind.reshape(-1, 3, 2), coords, attrs=attrs))
    ss.save(model, path)
    loaded = ss.load(path)
    assert [repr(t) for t in loaded.var_.times_] == [repr(t) for t in model.var_.times_]
    xr.testing.assert_identical(xr.DataArray(loaded.sample(2)), xr.DataArray(model.sample(2)))
    assert model.sites is None or loaded.sites.equals(sites)


@pytest.mark.parametrize("kernel", [Cauchy(), RBF(), Cauchy() + Exponential()])
def test_other_kernels_are_built_only_if_passed(kernel, path):
    model, data = case(ss.GaussianKriging, kernel=kernel)
    ss.save(model.fit(*data), path)
    with pytest.raises(ValueError, match=r"kernels=\[(Cauchy|RBF)\]"):
        ss.load(path)
    assert_array_equal(
        ss.load(path, kernels=[Cauchy, RBF]).predict(data[0]), model.predict(data[0])
    )


def test_failed_save_keeps_the_earlier_file(path, monkeypatch):
    model, data = case(ss.GaussianKriging)
    ss.save(model.fit(*data), path)
    before = path.read_bytes()
    for foreign in (make_pipeline(model), ss.StochasticGenerator(GaussianMixture()), Matern()):
        with pytest.raises(TypeError, match=r"joblib\.dump"):
            ss.save(foreign, path)

    def full(_):
        raise OSError("No space left on device")

    monkeypatch.setattr(_file.os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        ss.save(ss.GaussianKriging(), path)
    assert [file.read_bytes() for file in path.parent.iterdir()] == [before]


def rewrite(path, change, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(SAVED / "format1/GaussianKriging.skewspatial") as source:
        parts = {name: change(source.read(name)) for name in source.namelist()}
    with zipfile.ZipFile(path, "w", compression) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b'"format_version":1', b'"format_version":2', "format 2.*Upgrade"),
        (b'"format":"skewspatial"', b'"format":"other"', "another format"),
        (b"core.Geometry", b"pathlib.Path", r"pathlib\.Path"),
        (b"'shape': (2,), }" + 11 * b" ", b"'shape': (900000000000,), }", "claims a size"),
        (b"'<f8'", b"'|O8'", "Object arrays"),
    ],
)
def test_altered_files_are_refused(old, new, message, path):
    rewrite(path, lambda content: content.replace(old, new))
    with pytest.raises(ValueError, match=message):
        ss.load(path)


def test_cut_damaged_and_foreign_files_are_refused(path):
    whole = (SAVED / "format1/GaussianKriging.skewspatial").read_bytes()
    at = whole.rindex(b"NUMPY") + 130
    flipped = whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]
    foreign = pickle.dumps(Matern()), (SAVED / "format1/expected.npz").read_bytes()
    for content in (b"", whole[:100], whole[:-10], flipped, *foreign):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="not a whole skewspatial model"):
            ss.load(path)
    rewrite(path, lambda content: content, zipfile.ZIP_DEFLATED)
    with pytest.raises(ValueError, match="compressed"):
        ss.load(path)


if __name__ == "__main__":
    folder, expected = SAVED / f"format{_file.FORMAT}", {}
    folder.mkdir()  # the files of a released format are never written again
    for kind in ALL:
        model, data = case(kind)
        ss.save(model.fit(*data), folder / f"{kind.__name__}.skewspatial")
        expected[f"{kind.__name__} X"] = data[0][:10]
        expected[f"{kind.__name__} values"] = outputs(model, data[0][:10], draws=False)
    np.savez(folder / "expected.npz", **expected)
