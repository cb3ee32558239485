"""Files that a release saved open whole, and what is saved now names nothing private."""

import json
import zipfile

import numpy as np
import pytest
import saved_cases
from estimators import ALL, outputs
from numpy.testing import assert_allclose, assert_array_equal
from saved_cases import FOREIGN, N_DRAWS, SAVED

import skewspatial as ss
from skewspatial import kernels, warps
from skewspatial.persistence._file import FORMAT
from skewspatial.persistence._schema import SCHEMAS

pytestmark = pytest.mark.filterwarnings("ignore:X has no times")
CASES = saved_cases.cases()
SINCE_FORMAT_2 = (ss.AutoKriging, ss.CoKriging, ss.RobustKriging, ss.SpaceTimeKriging)
IN_FORMAT_1 = [kind for kind in ALL if kind not in SINCE_FORMAT_2]
PUBLIC_CLASSES = {*ss.__all__, *kernels.__all__, *warps.__all__}


def listed(archive):
    with zipfile.ZipFile(archive) as members:
        names = [name.removesuffix(".json") for name in members.namelist() if ".json" in name]
    return [pytest.param(archive, name, id=f"{archive.stem}-{name}") for name in names]


FIXTURES = [fixture for archive in sorted(SAVED.glob("format*.zip")) for fixture in listed(archive)]


def assert_same(found, expected, name):
    expected = np.asarray(expected)
    if expected.size == 0:  # a list does not keep the other axes
        assert np.size(found) == 0, name
        return
    if expected.dtype.kind == "U":
        assert_array_equal(np.asarray(found).astype(str), expected, err_msg=name)
        return
    size = np.max(np.abs(expected, dtype=float), initial=0, where=np.isfinite(expected))
    assert_allclose(found, expected, rtol=1e-6, atol=1e-6 * size + 1e-12, err_msg=name)


def unwrapped(attributes):
    """In a sum, release 0.1.0 showed a scikit-learn kernel inside a private wrapper."""
    for name, value in list(attributes.items()):
        if value == "SklearnKernel":
            wrapper = name.removesuffix("class")
            del attributes[name], attributes[f"{wrapper}n_axes"]
            attributes = {k.replace(f"{wrapper}kernel/", wrapper): v for k, v in attributes.items()}
    return attributes


def tagged_objects(value):
    """Yield the tag and the content of each estimator, kernel and warp in a manifest."""
    if isinstance(value, list) and len(value) == 2 and isinstance(value[1], dict):
        yield value
    if isinstance(value, list | dict):
        for part in value.values() if isinstance(value, dict) else value:
            yield from tagged_objects(part)


@pytest.mark.parametrize(("archive", "name"), FIXTURES)
def test_released_files_open_whole_and_save_again(archive, name, tmp_path):
    with zipfile.ZipFile(archive) as members:
        expected = json.loads(members.read(f"{name}.json"))
        model = ss.load(members.extract(f"{name}.skewspatial", tmp_path), **FOREIGN)
    X = CASES[name].X
    predictions = saved_cases.predictions(model, X)
    for key, values in expected["predictions"].items():
        if key == "signal" and archive.stem == "format1" and model.get_params().get("warp"):
            # Release 0.1.0 lost the noise's share of the mean, which an observation has.
            mean, std = predictions["predict"]
            assert np.all(np.abs(predictions[key][0] - mean) < 0.05 * std)
            continue
        assert_same(predictions[key], values, key)
    attributes = saved_cases.attributes(model)
    for key, values in unwrapped(expected["attributes"]).items():
        assert_same(attributes[key], values, key)

    # The share of new draws below an old quartile has the error of two samples.
    limit = 4.5 * np.sqrt(2 * 0.25 / N_DRAWS)
    levels = np.array([[0.25], [0.5], [0.75]])
    for key, values in saved_cases.draws(model, X).items():
        quartiles = np.array(expected["quartiles"][key])
        varies = quartiles[2] - quartiles[0] > 1e-9
        # On a bound, many draws equal a quartile.
        below = np.mean(values[:, None] < quartiles, axis=0)
        up_to = np.mean(values[:, None] <= quartiles, axis=0)
        assert np.all((below - levels)[:, varies] < limit), key
        assert np.all((levels - up_to)[:, varies] < limit), key
        assert_allclose(np.median(values[:, ~varies], axis=0), quartiles[1, ~varies])

    path = tmp_path / "again.skewspatial"
    ss.save(model, path)
    again = ss.load(path, **FOREIGN)
    for key, values in saved_cases.predictions(again, X).items():
        assert_array_equal(values, predictions[key], err_msg=key)
    if hasattr(model, "summary"):
        assert again.summary() == model.summary()
    with zipfile.ZipFile(path) as members:
        manifest = json.loads(members.read("model.json"))
    assert manifest["format_version"] == 2
    for tag, content in tagged_objects(manifest["estimator"]):
        assert tag == "foreign" or content["class"] in PUBLIC_CLASSES
        assert not content.get("extras")
        assert not [key for key in content.get("state", ()) if "._" in f".{key}"]


@pytest.mark.parametrize("kind", IN_FORMAT_1)
def test_default_models_of_format_1_predict_as_they_did(kind):
    with np.load(SAVED / "format1/expected.npz") as expected:
        X, values = (expected[f"{kind.__name__} {part}"] for part in ("X", "values"))
    model = ss.load(SAVED / f"format1/{kind.__name__}.skewspatial")
    assert_allclose(outputs(model, X, draws=False), values, rtol=1e-5, atol=1e-5)
    assert np.isfinite(outputs(model, X)).all()


def test_the_current_format_has_a_fixture_for_every_declared_name():
    names = set()
    with zipfile.ZipFile(SAVED / f"format{FORMAT}.zip") as members:
        for name in CASES:
            with zipfile.ZipFile(members.open(f"{name}.skewspatial")) as saved:
                manifest = json.loads(saved.read("model.json"))
            for _, content in tagged_objects(manifest["estimator"]):
                names |= {(content["class"], key) for key in content.get("state", ())}
    assert set(SCHEMAS) <= {kind for kind, _ in names}
    declared = {key for schema in SCHEMAS.values() for key in schema.names}
    assert not declared - {key for _, key in names}
