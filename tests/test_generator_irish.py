"""The main job, and the default generator that it fits to Irish wind."""

import contextlib
import io
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from test_generator import PLAIN
from test_generator_weather import annual_means, assert_among_runs, fit, joint_extremes, weather_of

from skewspatial import StochasticGenerator, load, save
from skewspatial import __main__ as command
from skewspatial.datasets import load_irish_wind
from skewspatial.diagnostics import fidelity

HALF = 3287  # days


@pytest.fixture(scope="module")
def main_job(tmp_path_factory):
    """Run the command once, on a Windows console that cannot show the name of its folder."""
    folder = tmp_path_factory.mktemp("main") / "Łódź"
    console = io.TextIOWrapper(io.BytesIO(), "cp1251", write_through=True)
    generators = {}
    fit_generators = command._fit_generators

    def fit_and_keep(wind, seed):
        generators.update(fit_generators(wind, seed))
        return generators

    with (
        pytest.MonkeyPatch.context() as patch,
        contextlib.redirect_stdout(console),
        contextlib.redirect_stderr(console),
    ):
        patch.setattr(command, "_fit_generators", fit_and_keep)
        command.main(["--output", str(folder), "--runs", "2"])
    return SimpleNamespace(folder=folder, printed=console.buffer.getvalue(), generators=generators)


@pytest.fixture(scope="module")
def irish(main_job):
    return main_job.generators["copula"], load_irish_wind(as_frame=True).data


def test_main_job(main_job):
    assert b"correlation between regions" in main_job.printed
    assert b"Wrote" in main_job.printed
    assert np.load(main_job.folder / "runs.npz")["wind"].shape == (2, 6574, 12)
    assert (main_job.folder / "fidelity.png").stat().st_size > 50_000


def test_irish_runs_match_every_station(irish):
    generator, data = irish
    runs = generator.sample(20)
    pooled = runs.reshape(-1, 12)
    observed = data.to_numpy()
    # Slow swings move a run's mean. The calibration rests on about as many runs as these.
    standard_errors = runs.mean(axis=1).std(axis=0) * np.sqrt(2 / len(runs))
    assert np.all(np.abs(pooled.mean(axis=0) - observed.mean(axis=0)) < 4 * standard_errors)
    assert_allclose(pooled.std(axis=0), observed.std(axis=0), rtol=0.05)
    assert_allclose(stats.skew(pooled), stats.skew(observed), atol=0.15)
    assert_allclose(*(np.quantile(v, 0.99, axis=0) for v in (pooled, observed)), rtol=0.07)
    lagged = [stats.pearsonr(v[1:], v[:-1]).statistic for v in (pooled, observed)]
    assert_allclose(*lagged, atol=0.05)
    assert np.abs(np.corrcoef(pooled.T) - np.corrcoef(observed.T)).mean() < 0.015
    assert runs.min() > 0


def test_any_span_has_the_right_season(irish):
    generator, data = irish
    for month in (1, 7):
        times = pd.date_range(f"2050-{month}-05", periods=20)
        runs = generator.sample(100, times=times).mean(axis=(1, 2))
        observed = data[data.index.month == month].mean(axis=1).resample("YE").mean()
        assert abs(runs.mean() - observed.mean()) < 3 * np.hypot(
            stats.sem(runs), stats.sem(observed)
        )


def test_plain_form_reflects_at_the_bound(irish):
    data = irish[1]
    bounded, free = (
        StochasticGenerator(**PLAIN, calibrate=False, lower_bound=bound)
        .fit(data)
        .sample(2, random_state=0)
        for bound in (None, -np.inf)
    )
    assert free.min() < 0
    assert_allclose(bounded, np.abs(free))
    assert bounded.mean() == pytest.approx(free.mean(), rel=0.005)


def test_fidelity_reports_what_numpy_finds(irish):
    generator, data = irish
    report = fidelity(generator, data, 2, regions=[0] * 6 + [1] * 6, random_state=0)
    table = report.table()
    area = data.mean(axis=1)
    assert table["skewness"]["observed"] == pytest.approx(stats.skew(data).mean())
    assert table["area mean: standard deviation"]["observed"] == pytest.approx(area.std(ddof=0))
    between = data.corr().to_numpy()[:6, 6:].mean()
    assert table["correlation between regions"]["observed"] == pytest.approx(between)
    assert_allclose(report.observed["season"], area.groupby(area.index.month).mean(), rtol=0.015)
    calm = data.iloc[:, 0] < data.iloc[:, 0].quantile(0.25)
    spells = calm.groupby((calm != calm.shift()).cumsum()).sum()
    assert report.observed["spell length"][0] == pytest.approx(spells[spells > 0].mean())
    assert 0 < table["correlation"]["mean error"] < 0.03
    assert "calm spell length" in repr(report)


def test_irish_wind_has_its_bad_years_and_long_calms(irish):
    generator, record = irish
    limits = record.quantile(0.25).to_numpy()

    def risks(values):
        means = annual_means(values)
        calm = np.diff((values < limits).T.astype(int), prepend=0, append=0)
        lengths = np.nonzero(calm < 0)[1] - np.nonzero(calm > 0)[1]
        spreads = [means.std(axis=0).mean(), means.mean(axis=1).std()]
        return np.append(np.log([*spreads, np.sum(lengths >= 10)]), joint_extremes(values))

    assert_among_runs(risks, record, generator.sample(40))
    assert "memory" in generator.summary()


def test_all_stages_invert_and_score_each_row_by_its_past(irish):
    generator, record = irish
    weather = weather_of(generator)
    assert weather.slow.n_means and weather.quick.n_means and weather.modulation.is_active
    X = record[:400].mask(np.random.default_rng(0).random((400, 12)) < 0.1)
    restored = generator.var_.inverse_transform(generator.var_.transform(X), times=X.index)
    np.testing.assert_allclose(restored, X, atol=1e-9)

    def last_innovations(change):
        changed = record[:50].copy()
        changed.iloc[-1] += change
        return generator.var_.transform(changed)[-1]

    innovations = last_innovations(0)
    slopes = [(last_innovations(1e-6 * axis) - innovations) / 1e-6 for axis in np.eye(12)]
    [log_density] = generator.innovations_.score_samples(innovations[None])
    expected = log_density + np.linalg.slogdet(slopes)[1]
    assert generator.score_samples(record[:50])[-1] == pytest.approx(expected, abs=1e-4)


def test_the_forecast_is_the_mean_of_what_the_innovations_give(irish):
    generator, record = irish
    past = generator.var_.transform(record[:30])
    draws = generator.innovations_.sample(400, random_state=0)
    times = record.index[:31]
    outcomes = [
        generator.var_.inverse_transform(np.vstack([past, row]), times)[-1] for row in draws
    ]
    errors = generator.predict(record[:31])[-1] - np.mean(outcomes, axis=0)
    assert np.all(np.abs(errors) < 4 * np.std(outcomes, axis=0) / len(draws) ** 0.5)


def test_all_stages_survive_saving_and_pieces(irish, tmp_path):
    generator, record = irish
    save(generator, tmp_path / "generator")
    loaded = load(tmp_path / "generator")
    pieces = list(loaded.iter_sample(2, times=2500, random_state=1, n_times=700))
    assert [piece.shape[1] for piece in pieces] == [700, 700, 700, 400]
    runs = generator.sample(2, times=2500, random_state=1)
    assert_array_equal(np.concatenate(pieces, axis=1), runs)
    assert_array_equal(loaded.sample(times=50), generator.sample(times=50))
    assert loaded.score(record[:200]) == generator.score(record[:200])


def fit_first_half(**options):
    wind = load_irish_wind(as_frame=True)
    return fit(wind.data[:HALF], sites=wind.sites, metric="lonlat", **options)


@pytest.fixture(scope="module")
def first_half():
    return fit_first_half()


def test_no_stage_depends_on_the_workers(first_half):
    weather = weather_of(first_half)
    assert weather.slow.n_means and weather.quick.n_means and weather.modulation.is_active
    threaded = fit_first_half(n_jobs=2)
    assert_array_equal(threaded.sample(2, times=1500), first_half.sample(2, times=1500))


def test_held_out_days_score_better(first_half):
    held_out = load_irish_wind(as_frame=True).data[HALF:]
    plain = fit_first_half(memory=False, modulate=False)
    gains = first_half.score_samples(held_out) - plain.score_samples(held_out)
    assert gains.mean() > 3 * stats.sem(gains)


def test_the_papers_form_stays_plain(irish):
    _, record = irish
    options = {"sites": None, "warp": None, "n_components": 0, "calibrate": False}
    plain = weather_of(fit(record, **options))
    assert not (plain.slow.n_means or plain.quick.n_means or plain.modulation.is_active)
    assert weather_of(fit(record, memory=True, **options)).slow.n_means
