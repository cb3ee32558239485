"""Saving and loading in the current format."""

import io
import json
import pickle
import re
import struct
import tracemalloc
import zipfile
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from estimators import ALL, NETWORKS, case, fitted_case, outputs
from numpy.testing import assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.gaussian_process.kernels import RBF
from sklearn.mixture import GaussianMixture
from sklearn.pipeline import make_pipeline

import skewspatial as ss
from skewspatial.kernels import Exponential, Kernel, Matern, Spherical
from skewspatial.persistence import _archive
from skewspatial.warps import Warp, YeoJohnson

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
SAVED = Path(__file__).parent / "saved"


class Cauchy(Kernel):
    def correlation(self, r):
        return 1 / (1 + r**2)


class Arcsinh(Warp):
    def function(self, u):
        return np.arcsinh(u)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.skewspatial"


def manifest(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("model.json"))


VARIANTS = [
    (
        ss.GaussianKriging,
        {"kernel": Matern((None, None), angle=None) + Spherical(), "n_neighbors": 5},
    ),
    (ss.TransGaussianKriging, {"warp": "yeo-johnson", "n_neighbors": 5}),
    (ss.TransGaussianKriging, {"warp": YeoJohnson(0.3), "kernel": Exponential((None, None))}),
    (ss.SkewGaussianKriging, {"skew_scale": None}),
    (ss.SkewGaussianKriging, {"n_neighbors": 5, "random_state": np.random.RandomState(0)}),
    (ss.StateSpaceKriging, {"loadings": 2, "warp": "log", "coords": range(1, 3)}),
    (ss.SeparableKriging, {"temporal": "unstructured", "warp": "sqrt", "max_iter": 3}),
    (
        ss.SkewDynamicKriging,
        {"skew": "none", "volatility": "random-walk", "priors": {"coef": (0, 1)}},
    ),
    (ss.SkewDynamicKriging, {"covariance": "inverse-wishart"}),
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
    assert manifest(path)["estimator"][1]["extras"] == {}  # all is in the declared state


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


def test_own_warp_is_built_only_if_passed(path):
    model, data = case(ss.TransGaussianKriging, kernel=Cauchy(), warp=Arcsinh())
    ss.save(model.fit(*data), path)
    with pytest.raises(ValueError, match=r"kernels=\[Cauchy\], warps=\[Arcsinh\]"):
        ss.load(path, kernels=[Cauchy])
    with pytest.raises(ValueError, match="warps must list warp classes"):
        ss.load(path, kernels=[Cauchy], warps=[Arcsinh()])
    loaded = ss.load(path, kernels=[Cauchy], warps=[Arcsinh])
    assert_array_equal(outputs(loaded, data[0]), outputs(model, data[0]))


def test_added_attributes_and_metadata_requests_survive(path):
    model, data = case(ss.GaussianKriging)
    model.unit = "mg/kg"
    with config_context(enable_metadata_routing=True):
        model.set_score_request(sample_weight="area")
    ss.save(model.fit(*data), path)
    loaded = ss.load(path)
    assert loaded.unit == "mg/kg"
    assert loaded.get_metadata_routing().score.requests == {"sample_weight": "area"}


def test_output_container_survives(path):
    model, (wind,) = case(ss.SeasonalVAR)
    ss.save(model.set_output(transform="pandas").fit(wind), path)
    assert ss.load(path).transform(wind).equals(model.transform(wind))


def test_failed_save_keeps_the_earlier_file(path, monkeypatch):
    model, data = case(ss.GaussianKriging)
    ss.save(model.fit(*data), path)
    before = path.read_bytes()
    for foreign in (make_pipeline(model), ss.StochasticGenerator(GaussianMixture()), Matern()):
        with pytest.raises(TypeError, match=r"joblib\.dump"):
            ss.save(foreign, path)

    def full(_):
        raise OSError("No space left on device")

    monkeypatch.setattr(_archive.os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        ss.save(ss.GaussianKriging(), path)
    assert [file.read_bytes() for file in path.parent.iterdir()] == [before]


@pytest.fixture(params=[1, 2], ids="format {}".format)
def whole(request, path):
    """The bytes of a saved GaussianKriging."""
    if request.param == 1:
        return (SAVED / "format1/GaussianKriging.skewspatial").read_bytes()
    model, data = case(ss.GaussianKriging)
    ss.save(model.fit(*data), path)
    return path.read_bytes()


def rewrite(whole, path, pattern, replacement, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(io.BytesIO(whole)) as source:
        parts = {name: source.read(name) for name in source.namelist()}
    with zipfile.ZipFile(path, "w", compression) as archive:
        for name, content in parts.items():
            archive.writestr(name, re.sub(pattern, replacement, content))


@pytest.mark.parametrize(
    ("pattern", "replacement", "message"),
    [
        (rb'"format_version":\d', b'"format_version":3', "format 3.*Upgrade"),
        (b'"format":"skewspatial"', b'"format":"other"', "another format"),
        (rb'"[a-z.]*Exponential"', b'"pathlib.Path"', r"pathlib\.Path"),
        (b'"kernel_"', b'"kennel_"', "ke[rn]nel_"),
        (rb"'shape': \(2,\), } {11}", b"'shape': (900000000000,), }", "claims a size"),
        (b"'<f8'", b"'|O8'", "Object arrays"),
    ],
)
def test_altered_files_are_refused(whole, pattern, replacement, message, path):
    rewrite(whole, path, pattern, replacement)
    with pytest.raises(ValueError, match=message):
        ss.load(path)


def test_cut_damaged_and_foreign_files_are_refused(whole, path):
    at = whole.rindex(b"NUMPY") + 130
    flipped = whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]
    foreign = pickle.dumps(Matern()), (SAVED / "inputs.npz").read_bytes()
    for content in (b"", whole[:100], whole[:-10], flipped, *foreign):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="not a whole skewspatial model"):
            ss.load(path)
    rewrite(whole, path, b"^", b"", zipfile.ZIP_DEFLATED)
    with pytest.raises(ValueError, match="compressed"):
        ss.load(path)


def assert_refused_cheaply(path, message):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            ss.load(path)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 10e6


def write_small_file(path, value, shape=(0,)):
    """Write an archive with `value` for an estimator, and the header of one array."""
    header = {"format": "skewspatial", "format_version": 2, "n_arrays": 1, "foreign_classes": []}
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("model.json", json.dumps(header | {"estimator": value}))
        with archive.open("0.npy", "w") as member:
            layout = {"descr": "<f8", "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(member, layout)


LONG_RANGE = ["range", ["list", [0, 10**8, 1]]]


@pytest.mark.parametrize(
    ("value", "shape"),
    [
        (None, (10**8,)),
        (None, (10**8, 0)),
        (["number", ["<f8", LONG_RANGE, False]], (0,)),
        (["table", [["number", ["<f8", 0, False]], LONG_RANGE, None]], (0,)),
    ],
)
def test_a_tiny_file_cannot_claim_much(value, shape, path):
    write_small_file(path, value, shape)
    assert path.stat().st_size < 600
    assert_refused_cheaply(path, "claims a size")


@pytest.mark.parametrize("offset", [20, 24], ids=["stored size", "size"])
def test_nor_can_its_members(offset, path):
    write_small_file(path, None)
    content = bytearray(path.read_bytes())
    struct.pack_into("<I", content, content.index(b"PK\x01\x02") + offset, 700 * 10**6)
    path.write_bytes(content)
    assert_refused_cheaply(path, "claim more bytes")


@pytest.mark.parametrize(
    ("kind", "name"),
    [(kind, "panel.n_steps") for kind in NETWORKS]
    + [(kind, "n_features_in_") for kind in ALL]
    + [(ss.SeasonalVAR, "n_harmonics_")],
)
def test_nor_can_a_count(kind, name, path):
    model, _ = fitted_case(kind)
    ss.save(model, path)
    rewrite(path.read_bytes(), path, rf'("{name}":)\d+'.encode(), rb"\g<1>100000000")
    assert_refused_cheaply(path, f"{name} claims a size")


@pytest.mark.parametrize(
    ("kind", "name"), [(ss.MultiResolutionGaussian, "regions_"), (ss.SeasonalVAR, "training.steps")]
)
def test_nor_can_the_largest_of_some_positions(kind, name, path):
    model, data = case(kind)
    model.fit(*data).get_state()[name][-1] = 10**8
    ss.save(model, path)
    assert_refused_cheaply(path, f"{name} claims a size")


def test_the_sparsest_network_and_a_long_range_still_load(path):
    model, (X, y) = case(ss.SeparableKriging, max_iter=1)
    X[X[:, 0] == 5, 0] = 20_000
    model.fit(X, y).cells = range(10**5)
    ss.save(model, path)
    loaded = ss.load(path)
    assert_array_equal(loaded.predict(X[:3]), model.predict(X[:3]))
    assert_array_equal(loaded.cells, model.cells)


@pytest.mark.parametrize("kind", ALL)
def test_a_file_owes_nothing_to_pickles_or_their_hashes(kind, path, monkeypatch):
    model, data = fitted_case(kind)
    ss.save(model, path)
    before = path.read_bytes()
    assert b"|O" not in b"".join(re.findall(rb"'descr': '..", before))
    monkeypatch.setattr(joblib.hashing.Hasher, "hash", lambda *_, **__: "of another Python")
    loaded = ss.load(path)
    if kind not in (ss.SeasonalVAR, ss.SkewDynamicKriging):
        assert loaded.aic(*data) == pytest.approx(model.aic(*data))
    ss.save(clone(model).fit(*data), path)
    assert path.read_bytes() == before


def test_polars_tables_and_labelled_arrays_come_back_as_arrays(path):
    model, (wind,) = case(ss.SkewTCopulaField)
    for sites in (pl.DataFrame(model.sites), xr.DataArray(model.sites)):
        ss.save(model.set_params(sites=sites).fit(wind), path)
        assert type(ss.load(path).sites) is np.ndarray
        assert_array_equal(outputs(ss.load(path), wind), outputs(model, wind))


@pytest.mark.parametrize("kind", [kind for kind in ALL if "kernel" in kind().get_params()])
def test_the_manuals_own_kernel_and_warp_load_in_each_model(kind, path):
    model, data = case(kind, kernel=Cauchy())
    if "warp" in model.get_params():
        model.set_params(warp=Arcsinh())
    ss.save(model.fit(*data), path)
    loaded = ss.load(path, kernels=[Cauchy], warps=[Arcsinh])
    assert_array_equal(outputs(loaded, data[0]), outputs(model, data[0]))


def test_the_manual_promises_a_law_and_not_draws():
    page = " ".join((SAVED.parents[1] / "doc/saving.rst").read_text(encoding="utf-8").split())
    assert "draws from the same distribution" in page
    assert "may differ under another version of NumPy" in page
