"""The fidelity report: its statistics against pandas, and the faults that it must catch."""

import tracemalloc

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from estimators import BARE
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.signal import lfilter

from skewspatial import StochasticGenerator
from skewspatial.datasets import load_irish_wind
from skewspatial.diagnostics import Check, Fidelity, animate, compare_runs, fidelity

SEASONS = {"Dec-Feb": [12, 1, 2], "Jun-Aug": [6, 7, 8]}
SITES = np.column_stack([np.arange(4.0), np.zeros(4)])  # on a line, so neighbours are in order
DAYS = pd.date_range("2001-01-01", "2012-12-31")
HOURS = pd.date_range("2001-01-01", "2003-12-31 23:00", freq="h")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def red_noise(rng, shape, persistence):
    """Return stationary series of unit variance."""
    noise = rng.standard_normal(shape)
    noise[1:] *= np.sqrt(1 - persistence**2)
    return lfilter([1], [1, -persistence], noise, axis=0)


def weather(times, seed, persistence=0.6, shared=0.6):
    """Return normal anomalies at four sites."""
    rng = np.random.default_rng(seed)
    common = red_noise(rng, (len(times), 1), persistence)
    local = red_noise(rng, (len(times), len(SITES)), persistence)
    return pd.DataFrame(np.sqrt(shared) * common + np.sqrt(1 - shared) * local, times)


def winter(times):
    return np.cos(2 * np.pi * (times.day_of_year.to_numpy()[:, None] - 15) / 365.25)


def afternoon(times):
    return np.cos(2 * np.pi * (times.hour.to_numpy()[:, None] - 14) / 24)


def wind(times, seed=0, **options):
    cycles = 0.5 * winter(times) + 0.4 * afternoon(times) + np.arange(4) / 2
    return np.exp(0.4 * (weather(times, seed, **options) + cycles))


def with_gaps(frame):
    frame = frame.mask(np.random.default_rng(1).random(frame.shape) < 0.02)
    frame.iloc[len(frame) // 3 : len(frame) // 3 + len(frame) // 20, 3] = np.nan
    frame.iloc[100:103] = np.nan
    return frame


def labelled(frame):
    coords = {"time": frame.index, "x": ("site", SITES[:, 0]), "y": ("site", SITES[:, 1])}
    return xr.DataArray(frame.to_numpy(), coords, ("time", "site"))


def observed(record, **options):
    report = compare_runs(record, [record], **options)
    return {name: check.observed for name, check in report.checks.items()}


# Each statistic, by brute force.


def cycle_of(frame):
    return frame.groupby([frame.index.month, frame.index.hour]).transform("mean")


def area_of(frame):
    cycle = cycle_of(frame)
    return ((frame - cycle).mean(axis=1) + cycle.mean(axis=1)).to_frame()


def correlate(first, second):
    """Correlate centred series over their shared times."""
    shared = (first * second).notna()
    return (first * second).sum() / np.sqrt(
        (first[shared] ** 2).sum() * (second[shared] ** 2).sum()
    )


def mean_over_pairs(centred, pairs=None):
    pairs = pairs or [(a, b) for a in centred for b in centred if a < b]
    return np.mean([correlate(centred[a], centred[b]) for a, b in pairs])


def spell_lengths(is_inside):
    lengths = is_inside.groupby((~is_inside).cumsum()).sum()
    return lengths[lengths > 0]


def by_period(frame, rule, n_steps, how="mean"):
    groups = frame.resample(rule)
    return groups.agg(how).where(groups.count() >= 0.8 * n_steps)


def series_rows(frame, day):
    """The rows that both a site and the area have."""
    anomalies = frame - cycle_of(frame)
    years = by_period(anomalies, "YS", 365.2425 * day) + frame.mean()
    rows = {
        "standard deviation": frame.std(ddof=0),
        "99th percentile": frame.quantile(0.99),
        "annual maximum": by_period(frame, "YS", 365.2425 * day, "max").mean(),
        "sd of monthly means": by_period(anomalies, "MS", 365.2425 / 12 * day).std(),
        "sd of annual means": years.std(),
        "autocorrelation at one day": correlate(anomalies, anomalies.shift(day)),
        "autocorrelation at ten days": correlate(anomalies, anomalies.shift(10 * day)),
        "sd of steps": frame.diff().std(ddof=0),
        "99th percentile of steps": frame.diff().abs().quantile(0.99),
    }
    if day > 1:
        rows["sd of daily means"] = by_period(anomalies, "D", day).std()
        rows["autocorrelation at one step"] = correlate(anomalies, anomalies.shift())
    else:
        rows["P90 of annual means"] = years.quantile(0.1)
    return {name: values.mean() for name, values in rows.items()}, years


def spell_rows(frame, area, day):
    long, long_name = (10, "ten days") if day == 1 else (day, "a day")
    rows = {}
    sides = {"calm": frame < frame.quantile(0.25), "high": frame > frame.quantile(0.75)}
    for side, is_inside in sides.items():
        lengths = [spell_lengths(is_inside[site]) for site in frame]
        rows[f"{side} spell length"] = np.mean([each.mean() for each in lengths])
        rows[f"{side} spells of {long_name} or more"] = (pd.concat(lengths) >= long).sum()
    long, long_name = (3, "three days") if day == 1 else (day, "a day")
    lulls = spell_lengths(area[0] < area[0].quantile(0.1))
    rows["area: lull length"] = lulls.mean()
    rows[f"area: lulls of {long_name} or more"] = (lulls >= long).sum()
    return rows


def spatial_rows(frame):
    centred = frame - frame.mean()
    neighbours = [(0, 1), (1, 2), (2, 3)]
    differences = [np.sqrt(((centred[a] - centred[b]) ** 2).mean()) for a, b in neighbours]
    rows = {
        "correlation": mean_over_pairs(centred),
        "correlation of anomalies": mean_over_pairs(frame - cycle_of(frame)),
        "correlation of neighbours": mean_over_pairs(centred, neighbours),
        "difference between neighbours": np.mean(differences),
    }
    pairs = [(a, b) for a in frame for b in frame if a != b]
    tails = {"lows": frame < frame.quantile(0.1), "highs": frame > frame.quantile(0.9)}
    for tail, beyond in tails.items():
        n_both = sum((beyond[a] & beyond[b]).sum() for a, b in pairs)
        n_first = sum((beyond[a] & frame[b].notna()).sum() for a, b in pairs)
        rows[f"joint {tail} of two sites"] = n_both / n_first
        shares = (beyond.sum(axis=1) / frame.count(axis=1))[frame.count(axis=1) > 1]
        rows[f"joint {tail} of most sites"] = (shares >= 0.9).mean()
    return rows


def cycle_rows(frame, day):
    anomalies = frame - cycle_of(frame)
    cells = frame.groupby([frame.index.month, frame.index.hour]).mean()
    by_month = cells.groupby(level=0).mean()
    rows = {"range of the yearly cycle": (by_month.max() - by_month.min()).mean()}
    for season, months in SEASONS.items():
        inside = frame.index.month.isin(months)
        rows[f"{season}: mean"] = frame[inside].mean().mean()
        rows[f"{season}: sd of anomalies"] = anomalies[inside].std(ddof=0).mean()
        persistence = correlate(anomalies[inside], anomalies.shift(day)[inside])
        rows[f"{season}: persistence"] = persistence.mean()
        rows[f"{season}: correlation"] = mean_over_pairs(anomalies[inside])
        if day > 1:
            by_hour = cells.loc[months].groupby(level=1).mean()
            rows[f"{season}: daily cycle's range"] = (by_hour.max() - by_hour.min()).mean()
    return rows


def brute_force(frame, day):
    area = area_of(frame)
    rows, years = series_rows(frame, day)
    rows |= {f"area: {name}": value for name, value in series_rows(area, day)[0].items()}
    rows["mean"] = frame.mean().mean()
    rows["skewness"] = stats.skew(frame, nan_policy="omit").mean()
    rows["1st percentile"] = frame.quantile(0.01).mean()
    if day == 1:
        known = [years[site].dropna() for site in years]
        slopes = [np.polyfit(each.index.year, each, 1)[0] for each in known]
        rows["trend per decade"] = 10 * np.mean(slopes)
    return rows | spell_rows(frame, area, day) | spatial_rows(frame) | cycle_rows(frame, day)


@pytest.mark.parametrize("has_gaps", [False, True])
@pytest.mark.parametrize(("times", "day"), [(DAYS, 1), (HOURS, 24)], ids=["daily", "hourly"])
def test_every_statistic_is_what_pandas_finds(times, day, has_gaps):
    frame = wind(times, persistence=0.8 if day == 1 else 0.97)
    frame = with_gaps(frame) if has_gaps else frame
    # Steps within a ten-thousandth of a standard deviation count as tied.
    assert observed(frame, sites=SITES) == pytest.approx(brute_force(frame, day), rel=1e-4)


def test_irish_wind_has_its_known_figures():
    found = observed(load_irish_wind(as_frame=True).data)
    assert found["sd of annual means"] == pytest.approx(0.80, abs=0.005)
    assert found["area: sd of annual means"] == pytest.approx(0.62, abs=0.005)
    assert found["autocorrelation at ten days"] == pytest.approx(0.05, abs=0.005)
    assert found["calm spells of ten days or more"] == 82


def test_rounded_values_count_their_unchanged_steps_and_piles():
    rain = (wind(DAYS) - 1.5).clip(lower=0).round(1)
    found = observed(rain)
    assert found["share of unchanged steps"] == pytest.approx(
        (rain.diff()[1:] == 0).mean(axis=None)
    )
    assert found["share on a bound"] == pytest.approx((rain == 0).mean(axis=None))
    # Steps of a tenth differ in their last digits, which must not keep them from tying.
    in_whole_units = observed((10 * rain).round())["99th percentile of steps"]
    assert found["99th percentile of steps"] == pytest.approx(in_whole_units / 10)


def two_variables(times, seed, link):
    first = wind(times, seed)
    second = link * first.shift(fill_value=1.0) + wind(times, seed + 1000)
    return xr.Dataset({"wind": labelled(first), "sun": labelled(second)})


@pytest.mark.parametrize("times", [DAYS, HOURS], ids=["daily", "hourly"])
def test_pairs_of_variables_are_what_pandas_finds(times):
    record = two_variables(times, 0, link=2.0)
    record["sun"] = labelled(with_gaps(record.sun.to_pandas()))
    frames = {name: record[name].to_pandas() for name in record}
    expected = {}
    for kind, centre in {"values": pd.DataFrame.mean, "anomalies": cycle_of}.items():
        both = {name: frame - centre(frame) for name, frame in frames.items()}
        expected[f"correlation of {kind}"] = correlate(*both.values()).mean()
        for later, earlier in [("sun", "wind"), ("wind", "sun")]:
            for lag, steps in ({"step": 1} if times is DAYS else {"step": 1, "day": 24}).items():
                correlations = correlate(both[later], both[earlier].shift(steps))
                expected[f"correlation of {kind}, {later} a {lag} later"] = correlations.mean()
    areas = [area_of(frame) for frame in frames.values()]
    anomalies = [area - cycle_of(area) for area in areas]
    expected["area: correlation of anomalies"] = correlate(*anomalies).mean()
    for prefix, tables in {"": frames.values(), "area: ": areas}.items():
        first, second = (by_period(table, "D", 1 if times is DAYS else 24) for table in tables)
        is_low = (first < first.quantile(0.25)) & (second < second.quantile(0.25))
        counts = is_low.apply(lambda site: (spell_lengths(site) >= 3).sum())
        rates = 365.25 * counts / (first + second).count()
        expected[f"{prefix}three-day spells with little of both, per year"] = rates.mean()

    report = compare_runs(record, [record])
    found = {name: check.observed for name, check in report.pairs["wind", "sun"].items()}
    assert found == pytest.approx(expected)
    alone = observed(record.sun)
    assert {name: report.checks[f"sun: {name}"].observed for name in alone} == alone


# Faults that the report must catch. Each record has one property that its runs lack.


def slow_swings(rng):
    return weather(DAYS, rng) * 0.9 + 0.44 * red_noise(rng, (len(DAYS), 1), 0.995)


def joint_highs(rng):
    """The same normal margins, with a shared part that is strong only when it is high."""
    shared = red_noise(rng, (len(DAYS), 1), 0.6)
    mixed = np.exp(0.8 * shared) + 0.7 * weather(DAYS, rng, shared=0)
    return mixed.rank().apply(lambda ranks: stats.norm.ppf(ranks / (len(DAYS) + 1)), raw=True)


def by_season(rng, name, in_winter, in_summer):
    cold, warm = (weather(DAYS, rng, **{name: value}) for value in (in_winter, in_summer))
    return cold.where(np.broadcast_to(winter(DAYS) > 0, cold.shape), warm)


def smooth(rng):
    white = weather(DAYS, rng, shared=0).to_numpy()
    correlation = np.exp(-((np.subtract.outer(SITES[:, 0], SITES[:, 0]) / 2.2) ** 2))
    return pd.DataFrame(white @ np.linalg.cholesky(correlation).T, DAYS)


def jumps(rng):
    noise = rng.standard_t(4, (len(DAYS), 4)) / np.sqrt(2)
    return pd.DataFrame(lfilter([0.8], [1, -0.6], noise, axis=0), DAYS)


LOW, HIGH = "runs too low", "runs too high"
FAULTS = {
    "slow swings": (
        slow_swings,
        {
            "sd of monthly means": LOW,
            "sd of annual means": LOW,
            "area: sd of annual means": LOW,
            "P90 of annual means": HIGH,
            "autocorrelation at ten days": LOW,
        },
    ),
    "long spells": (
        lambda rng: weather(DAYS, rng, persistence=0.85),
        {
            "calm spells of ten days or more": LOW,
            "high spell length": LOW,
            "area: lull length": LOW,
            "sd of steps": HIGH,
        },
    ),
    "unequal tails": (
        joint_highs,
        {"joint highs of two sites": LOW, "joint lows of most sites": HIGH},
    ),
    "persistence by season": (
        lambda rng: by_season(rng, "persistence", 0.8, 0.4),
        {"Dec-Feb: persistence": LOW, "Jun-Aug: persistence": HIGH},
    ),
    "dependence by season": (
        lambda rng: by_season(rng, "shared", 0.8, 0.4),
        {"Dec-Feb: correlation": LOW, "Jun-Aug: correlation": HIGH},
    ),
    "smoothness": (smooth, {"difference between neighbours": HIGH}),
    "heavy tails": (jumps, {"annual maximum": LOW, "99th percentile of steps": LOW}),
    "seasons": (lambda rng: weather(DAYS, rng) + winter(DAYS), {"range of the yearly cycle": LOW}),
    "trend": (
        lambda rng: weather(DAYS, rng) + np.linspace(-0.5, 0.5, len(DAYS))[:, None],
        {"trend per decade": LOW},
    ),
    "whole units": (lambda rng: weather(DAYS, rng).round(), {"share of unchanged steps": LOW}),
}


@pytest.fixture(scope="module")
def plain_runs():
    return [weather(DAYS, seed) for seed in range(1, 40)]


@pytest.mark.parametrize("fault", FAULTS)
def test_runs_that_lack_a_property_are_caught(fault, plain_runs):
    make_record, expected = FAULTS[fault]
    checks = compare_runs(make_record(np.random.default_rng(0)), plain_runs, sites=SITES).checks
    assert {name: checks[name].verdict for name in expected} == expected


def test_runs_of_the_true_model_match(plain_runs):
    report = compare_runs(weather(DAYS, 0), plain_runs, sites=SITES)
    # A row lies outside 39 runs with a chance of 1 in 20 at most; rows fail in groups.
    assert report.n_matches >= 0.85 * len(report.checks)


def test_a_daily_cycle_that_is_the_same_all_year_is_caught():
    record = weather(HOURS, 0) + (1 - 0.7 * winter(HOURS)) * afternoon(HOURS)
    runs = (weather(HOURS, seed) + afternoon(HOURS) for seed in range(1, 6))
    checks = compare_runs(record, runs).checks
    assert checks["Dec-Feb: daily cycle's range"].verdict == HIGH
    assert checks["Jun-Aug: daily cycle's range"].verdict == LOW


def test_independent_variables_are_caught():
    runs = (two_variables(DAYS, seed, link=0.0) for seed in range(1, 11))
    checks = compare_runs(two_variables(DAYS, 0, link=1.0), runs).pairs["wind", "sun"]
    assert checks["correlation of anomalies"].verdict == LOW
    assert checks["correlation of anomalies, sun a step later"].verdict == LOW


# Verdicts.


@pytest.mark.parametrize(
    ("value", "verdict"),
    [(9.6, HIGH), (9.8, "matches"), (11.9, "matches"), (12.0, "matches"), (12.1, LOW)],
)
def test_a_value_matches_in_the_range_or_near_the_median(value, verdict):
    check = Check("Margins", value, np.array([10.0, 9.9, 12.0]), tolerance=0.3)
    assert (check.median, check.least, check.greatest) == (10.0, 9.9, 12.0)
    assert check.verdict == verdict
    assert verdict in repr(check)


@pytest.mark.parametrize("make", [weather, wind])
def test_verdicts_ignore_the_unit_and_its_zero(make):
    record = make(DAYS, 0)
    runs = [make(DAYS, seed) + 0.3 for seed in range(1, 6)]
    celsius = compare_runs(record, runs).checks
    rankine = compare_runs(1.8 * record + 491.67, [1.8 * run + 491.67 for run in runs]).checks
    assert rankine["mean"].verdict == HIGH
    assert rankine["mean"].tolerance == pytest.approx(1.8 * celsius["mean"].tolerance)
    assert [check.verdict for check in celsius.values()] == [c.verdict for c in rankine.values()]


def test_a_level_above_a_floor_may_be_off_by_three_percent():
    record = wind(DAYS) - wind(DAYS).min(axis=None)
    assert compare_runs(record, [1.029 * record]).checks["mean"].matches
    assert not compare_runs(record, [1.032 * record]).checks["mean"].matches


def test_the_report_prints_each_verdict_and_ends_with_the_count(plain_runs):
    report = compare_runs(slow_swings(np.random.default_rng(0)), plain_runs[:3])
    lines = repr(report).splitlines()
    assert lines[0].split() == ["observed", "median", "least", "greatest"]
    assert lines[-1].startswith(f"{report.n_matches} of {len(report.checks)} statistics match")
    rows = [line for line in lines[1:] if line.startswith("  ")]
    for row, (name, check) in zip(rows, report.checks.items(), strict=True):
        assert row.startswith(f"  {name}  ")
        assert row.endswith(check.verdict)


# Records of every form.

MONTHS = pd.date_range("1980-01-01", periods=360, freq="MS")
FORMS = {
    # The record; words that some row must have; words that none may have.
    "one year": (lambda: wind(DAYS[:365]), ["ten days", "yearly"], ["annual", "monthly", "daily"]),
    "one summer": (lambda: wind(DAYS[150:240]), ["one day"], ["yearly", "Jun-Aug", "Dec-Feb"]),
    "five rows": (lambda: wind(DAYS[:5]), ["mean"], ["ten days", "annual"]),
    "one site": (lambda: wind(DAYS)[[0]], ["P90"], ["area", "joint", "neighbours"]),
    "no dates": (lambda: wind(DAYS).to_numpy(), ["P90", "ten days", "Dec-Feb"], ["daily"]),
    "monthly": (lambda: wind(MONTHS), ["P90", "one step", "Dec-Feb"], ["day", "monthly"]),
    "yearly": (lambda: wind(pd.date_range("1900", periods=99, freq="YS")), ["step"], ["annual"]),
    "weekly": (lambda: wind(DAYS[::7]), ["monthly", "P90"], ["day"]),
    "every other day": (lambda: wind(DAYS[::2]), ["monthly"], ["day"]),
    "a week of hours": (lambda: wind(HOURS[:168]), ["one step", "one day"], ["ten days"]),
    "ten minutes": (
        lambda: wind(pd.date_range("2001", periods=20_000, freq="10min")),
        ["sd of daily means", "one day"],
        ["annual"],
    ),
    "time zone": (
        lambda: wind(pd.date_range("2001", periods=9000, freq="h", tz="Europe/Amsterdam")),
        ["Jun-Aug: daily cycle's range"],
        ["annual"],
    ),
    "winters only": (lambda: wind(DAYS[DAYS.month < 4]), ["monthly"], ["annual", "yearly", "Aug"]),
    "idle sites": (lambda: wind(DAYS).assign(a=np.nan, b=1.0).rename(columns=str), ["P90"], []),
    "sites that never overlap": (
        lambda: wind(DAYS)[[0, 1]].mask((DAYS.year.to_numpy()[:, None] < 2007) == [True, False]),
        ["P90"],
        ["neighbours", "joint", ": correlation"],
    ),
    "no two steps in a row": (
        lambda: wind(DAYS).mask(np.tile(np.arange(len(DAYS)) % 2 == 0, (4, 1)).T),
        ["ten days"],
        ["steps", "one day"],
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_rows_that_a_record_cannot_support_are_left_out(form):
    make, present, absent = FORMS[form]
    record = make()
    report = compare_runs(record, [record * 1.1, record * 0 + 1])
    names = " | ".join(report.checks)
    assert [word for word in present if word not in names] == []
    assert [word for word in absent if word in names] == []
    for check in report.checks.values():
        assert np.isfinite([check.observed, check.tolerance, *check.runs]).all()
    assert np.isfinite([list(row.values()) for row in report.table().values()]).all()


@pytest.mark.parametrize("form", ["five rows", "one site", "time zone"])
def test_the_figure_draws_what_the_record_supports(form):
    record = FORMS[form][0]()
    report = compare_runs(record, [record * 1.1, record * 0.9])
    figure = report.plot(label="ours", others={"theirs": compare_runs(record, [record * 2])})
    titles = [axes.get_title() for axes in figure.axes if axes.get_visible()]
    assert ("Annual means of the area" in titles) == (form == "one site")
    assert ("Daily cycle, mean over sites" in titles) == (form == "time zone")
    verdicts = figure.axes[-1]
    assert [label.get_text() for label in verdicts.get_yticklabels()] == list(report.checks)


def test_a_result_built_as_in_the_release_prints_and_plots():
    new = compare_runs(wind(DAYS), [wind(DAYS, 1)])
    old = Fidelity(new.observed, new.surrogate, new.distance, new.same_region, new.border, "km")
    assert "worst error" in repr(old)
    assert old.plot().axes[0].get_title() == "Margins, mean over sites"


def test_years_run_from_the_first_month():
    frame = wind(DAYS)["2001-08":"2011-07"]
    maxima = frame.resample("YS-AUG").max()
    assert len(maxima) == 10
    assert observed(frame)["annual maximum"] == pytest.approx(maxima.mean(axis=None))


def test_other_calendars_have_their_own_years():
    times = xr.date_range("2001", periods=6 * 360, calendar="360_day", use_cftime=True)
    record = labelled(wind(DAYS[: len(times)])).assign_coords(time=times)
    expected = record.groupby("time.year").mean().std("year", ddof=1).mean()
    assert observed(record)["sd of annual means"] == pytest.approx(float(expected))


def test_period_gives_an_array_its_years():
    values = wind(MONTHS).to_numpy()
    assert observed(values, period=12) == pytest.approx(observed(wind(MONTHS)))


def test_members_pool_their_years_but_share_no_step_or_spell():
    frames = [wind(DAYS[:1461], seed, persistence=0.9) for seed in range(3)]
    found = observed(xr.concat([labelled(frame) for frame in frames], "member"))
    pooled = pd.concat(frames)
    steps = pd.concat([frame.diff() for frame in frames])
    assert found["sd of steps"] == pytest.approx(steps.std(ddof=0).mean())
    maxima = pd.concat([frame.resample("YS").max() for frame in frames])
    assert found["annual maximum"] == pytest.approx(maxima.mean(axis=None))
    limits = pooled.quantile(0.25)
    lengths = [
        pd.concat([spell_lengths(f[site] < limits[site]) for f in frames]) for site in pooled
    ]
    assert found["calm spell length"] == pytest.approx(np.mean([each.mean() for each in lengths]))


def test_runs_may_come_in_any_form():
    frames = [wind(DAYS[:800], seed) for seed in range(3)]
    record, *runs = frames
    arrays = [labelled(run) for run in runs]
    expected = repr(compare_runs(record, runs, sites=SITES))
    assert repr(compare_runs(record, np.array(runs), sites=SITES, n_jobs=2)) == expected
    assert repr(compare_runs(record[::-1], [run[::-1] for run in runs], sites=SITES)) == expected
    assert repr(compare_runs(labelled(record), xr.concat(arrays, "run").T)) == expected
    assert repr(compare_runs(labelled(record).T, [run.values.T for run in arrays])) == expected
    assert repr(compare_runs(labelled(record), runs)) == expected


def test_degrees_called_x_and_y_take_the_given_metric():
    frame = wind(DAYS[:100])
    found = compare_runs(labelled(frame), [frame], metric="lonlat")
    assert found.distance_unit == "distance (km)"
    assert found.distance[0] == pytest.approx(111.2, abs=0.2)  # a degree of the equator


def test_runs_are_not_changed():
    run = wind(DAYS, 1).to_numpy().copy(order="C")
    compare_runs(with_gaps(wind(DAYS)), [run])
    assert not np.isnan(run).any()


@pytest.mark.parametrize(
    ("make_runs", "options", "message"),
    [
        (lambda X: [], {}, "runs is empty"),
        (lambda X: X.to_numpy(), {}, "put a single run in a list"),
        (lambda X: X, {}, "put a single run in a list"),
        (lambda X: [X[1:]], {}, r"shape \(99, 4\), but X has 100 rows"),
        (lambda X: [X.shift()], {}, "NaN or infinite at 4 places"),
        (lambda X: [X[["b", "a", "c", "d"]]], {}, "feature names"),
        (lambda X: [X], {"period": 0}, "period must be a positive number"),
        (lambda X: [X], {"sites": SITES[:3]}, "sites"),
        (lambda X: StochasticGenerator(), {}, "call fidelity"),
    ],
)
def test_bad_runs_are_refused(make_runs, options, message):
    record = wind(DAYS[:100]).set_axis(list("abcd"), axis=1)
    with pytest.raises((ValueError, TypeError), match=message):
        compare_runs(record, make_runs(record), **options)


def test_a_constant_record_is_refused():
    with pytest.raises(ValueError, match="nothing to compare"):
        compare_runs(np.ones((50, 3)), [np.ones((50, 3))])


def test_memory_does_not_grow_with_the_runs():
    record = wind(HOURS[:9000])

    def peak(n_runs):
        tracemalloc.start()
        compare_runs(record, (wind(record.index, seed) for seed in range(n_runs)))
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(1)  # loads the compiled loops
    assert peak(12) < peak(2) + 2 * record.to_numpy().nbytes


# With a generator.


@pytest.fixture(scope="module")
def fitted():
    record = with_gaps(wind(DAYS[:1500]))
    return StochasticGenerator(sites=SITES, random_state=0, **BARE).fit(record), record


def test_fidelity_is_the_comparison_with_the_generators_own_runs(fitted, monkeypatch):
    generator, _ = fitted
    held_out = wind(DAYS[2000:3500]).drop(DAYS[2100:2130])[::-1]
    runs = []
    sample = generator.sample

    def keep(*args, **kwargs):
        assert_array_equal(kwargs["times"], held_out.index[::-1])
        runs.extend(sample(*args, **kwargs))
        return runs[-1][None].copy()

    monkeypatch.setattr(generator, "sample", keep)
    report = fidelity(generator, held_out, 3, random_state=0)
    assert repr(report) == repr(compare_runs(held_out, [run[::-1] for run in runs], sites=SITES))
    assert len(set(report.checks["mean"].runs)) == 3


def test_results_do_not_depend_on_the_workers(fitted):
    one, two = (fidelity(*fitted, 4, random_state=0, n_jobs=n_jobs) for n_jobs in (1, 2))
    for name, check in one.checks.items():
        assert_array_equal(two.checks[name].runs, check.runs)
    assert_array_equal(one.surrogate["quantiles"], two.surrogate["quantiles"])


def test_each_member_of_a_run_is_drawn_anew():
    members = xr.concat([labelled(wind(DAYS[:731], seed)) for seed in range(2)], "member")
    generator = StochasticGenerator(random_state=0, **BARE).fit(members)
    _, runs = fidelity(generator, members, 2, random_state=0).curves["annual means"]
    assert runs.shape == (2, 4)
    assert len(np.unique(runs)) == 8


@pytest.mark.parametrize("form", ["no dates", "monthly", "time zone", "one site"])
def test_a_generator_is_judged_on_part_of_any_record(form):
    record = FORMS[form][0]()[:2400]
    generator = StochasticGenerator(n_harmonics=0, random_state=0, **BARE).fit(record)
    part = record[len(record) // 2 :]
    checks = fidelity(generator, part, 2, random_state=0).checks
    expected = observed(part)
    assert list(checks) == list(expected)
    assert_allclose([check.observed for check in checks.values()], list(expected.values()))


def test_a_dataset_gets_a_report_for_each_variable_and_pair():
    record = two_variables(DAYS[:1200], 0, link=1.0)
    record["rain"] = (labelled(wind(DAYS[:1200], 5)) - 1.5).clip(min=0)
    generator = StochasticGenerator(random_state=0, **BARE).fit(record)
    report = fidelity(generator, record[["rain", "sun", "wind"]], 3, random_state=0)
    assert list(report.pairs) == [("wind", "sun"), ("wind", "rain"), ("sun", "rain")]
    assert "rain: share on a bound" in report.checks
    assert "wind: share on a bound" not in report.checks
    assert report.checks["sun: mean"].observed == pytest.approx(float(record.sun.mean()))
    assert repr(report).splitlines()[-1].startswith(f"{report.n_matches} of {len(report.checks)}")
    assert len(report.plot().axes) == 6
    assert compare_runs(record, generator.sample(2)).checks.keys() == report.checks.keys()

    without_rain = fidelity(generator, record.assign(rain=record.rain * np.nan), 1)
    assert list(without_rain.pairs) == [("wind", "sun")]
    with pytest.raises(ValueError, match="one variable"):
        animate(generator, record)
    with pytest.raises(ValueError, match="list of Datasets"):
        compare_runs(record, [record.wind])
