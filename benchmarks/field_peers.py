"""Our generator beside a block bootstrap and generators from PyPI, on daily records.

    python benchmarks/field_peers.py --data FOLDER [--runs 100] [--record irish_wind]
                                     [--generator ours,varwg] [--sites 12]

All are fitted to the same whole calendar years without gaps, and judged by `compare_runs`. That
skips 29 February, which synhydro does not simulate. A peer that is not installed is left out.
weathercop's first import compiles for ten minutes. mesmer-emulator is absent, since it has no daily
model. Times are CPU seconds.
"""

import contextlib
import importlib.util
import io
import logging
import os
import sys
import tempfile
import time
import types
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from common import options, publish, show, target
from field_fidelity import choose_records, load

from skewspatial import StochasticGenerator
from skewspatial.diagnostics import Fidelity, compare_runs

RECORDS = ["irish_wind", "merra2_taiwan_strait", "safran_wind_220", "trentino_tmax"]
TRENTINO_YEARS = slice("1978", "2007")  # 19 of its stations have no gap in these
KELVIN = 273.15  # synhydro needs positive values, and the verdicts ignore the unit's zero
MOST_SITES = 12  # varwg and weathercop take many seconds to fit each
BLOCK_DAYS = 30
MOST_SHIFT = 15  # days between a block's place in its old year and in its new one
HOURS_PER_DAY = 24
SCRATCH = tempfile.TemporaryDirectory()  # for the peers' caches, so that every fit is a fresh one
# The variables of varwg's template whose margins serve. Wind takes the kernel density of a wind
# component: the template's log-normal for speeds gives annual maxima far too high.
VARWG_NAMES = {"temperature": "theta", "wind": "u", "noise": "nao"}


def prepare(name, folder, most_sites):
    """Return a frame of whole years without gaps, and its sites' longitudes and latitudes."""
    record = load(name, folder)
    if name == "trentino_tmax":
        record = record.sel(time=TRENTINO_YEARS).dropna("station") + KELVIN
    table = record.stack(site=[dim for dim in record.dims if dim != "time"])
    table = table.isel(site=slice(most_sites))
    columns = [f"site{number}" for number in range(table.sizes["site"])]
    frame = pd.DataFrame(table.to_numpy(), table.time.to_index(), columns)
    frame = frame.groupby(frame.index.year).filter(lambda year: len(year) >= 365)
    return frame, np.column_stack([table.lon, table.lat])


def is_leap_day(times):
    return (times.month == 2) & (times.day == 29)


# Each generator is a function that fits, and returns a function that draws a list of runs.


def ours(frame, sites, quantity):
    generator = StochasticGenerator(sites=sites, metric="lonlat", random_state=0).fit(frame)
    return generator.sample


def block_bootstrap(frame, sites, quantity):
    """Join blocks of all sites, each from about the same time of any year."""
    values = frame.to_numpy()
    n_days = len(values)
    n_years = frame.index.year.nunique()
    rng = np.random.default_rng(0)

    def draw_one():
        starts = np.arange(-rng.integers(BLOCK_DAYS), n_days, BLOCK_DAYS)
        years_later = rng.integers(n_years, size=len(starts))
        shifts = rng.integers(-MOST_SHIFT, MOST_SHIFT + 1, len(starts))
        sources = starts + np.rint(years_later * n_days / n_years).astype(int) + shifts
        rows = np.add.outer(sources, np.arange(BLOCK_DAYS)).ravel()[-starts[0] :]
        return values[rows[:n_days] % n_days]

    return lambda n_runs: [draw_one() for _ in range(n_runs)]


def from_synhydro(generator, frame):
    """Fit as in synhydro's examples, with its defaults."""
    generator.preprocessing(frame)
    generator.fit()
    is_kept = ~is_leap_day(frame.index)

    def on_all_days(run):
        values = np.full(frame.shape, np.nan)
        values[is_kept] = run.loc[~is_leap_day(run.index), frame.columns]
        return values

    def draw(n_runs):
        n_years = frame.index.year.nunique()
        ensemble = generator.generate(n_realizations=n_runs, n_years=n_years, seed=0)
        return [on_all_days(run) for run in ensemble.data_by_realization.values()]

    return draw


def synhydro_wavelet(frame, sites, quantity):
    """Its one daily model of several sites: wavelet phase randomisation."""
    from synhydro import MultisitePhaseRandomizationGenerator

    return from_synhydro(MultisitePhaseRandomizationGenerator(), frame)


def synhydro_kirsch_nowak(frame, sites, quantity):
    """Its pipeline for daily values: new monthly totals, spread like those of observed months."""
    from synhydro.pipelines import KirschNowakPipeline

    return from_synhydro(KirschNowakPipeline(), frame)


def varwg_configuration(quantities):
    """Give each name the margin that varwg's template has for its quantity."""
    from varwg import config_template as template

    models = {name: VARWG_NAMES[quantity] for name, quantity in quantities.items()}
    configuration = types.SimpleNamespace(**vars(template))
    configuration.dists = {name: template.dists[model] for name, model in models.items()}
    configuration.seasonal_classes = {
        name: template.seasonal_classes[model] for name, model in models.items()
    }
    configuration.par_known = dict.fromkeys(quantities)
    configuration.conversions = []
    return configuration


def hourly(frame):
    """Repeat each day's value, since varwg and weathercop read hours and sum them to days."""
    hours = pd.date_range(frame.index[0], periods=HOURS_PER_DAY * len(frame), freq="h")
    return pd.DataFrame(frame.to_numpy().repeat(HOURS_PER_DAY, axis=0), hours, frame.columns)


def varwg_var(frame, sites, quantity):
    """A seasonal VAR(3) as in its quick start. It is made for one site, so sites are variables."""
    import varwg

    names = list(frame.columns)
    varwg.set_conf(varwg_configuration(dict.fromkeys(names, quantity)))
    varwg.reseed(0)
    folder = tempfile.mkdtemp(dir=SCRATCH.name)
    generator = varwg.VarWG(
        names,
        met_file=hourly(frame),
        refit=True,
        verbose=False,
        data_dir=folder,
        cache_dir=folder,
        dump_data=False,
    )
    generator.fit(p=3, seasonal=True)
    return lambda n_runs: [generator.simulate(primary_var=names[0])[1].T for _ in range(n_runs)]


def weathercop_phases(frame, sites, quantity):
    """Seasonal margins, and Fourier phases that all stations share.

    It fails on a single variable, so each station also gets one of independent noise.
    """
    import varwg
    from weathercop import cop_conf, copulae, multisite

    cop_conf.n_nodes = 1  # one core, as for the others; its default fails on two
    multisite.set_conf(varwg_configuration({"value": quantity, "noise": "noise"}))
    varwg.reseed(0)
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=frame.shape), frame.index)
    both = np.stack([hourly(frame), hourly(noise)], axis=2)
    dataset = xr.Dataset(
        {name: (("time", "variable"), both[:, k]) for k, name in enumerate(frame)},
        {"time": hourly(frame).index, "variable": ["value", "noise"], "station": list(frame)},
    )
    dataset["longitude"] = "station", sites[:, 0]
    dataset["latitude"] = "station", sites[:, 1]
    folder = Path(tempfile.mkdtemp(dir=SCRATCH.name))
    cop_conf.vgs_cache_dir = folder
    cop_conf.vine_cache = folder / "vine"
    generator = multisite.Multisite(
        dataset,
        primary_var="value",
        cop_candidates={"gaussian": copulae.gaussian},  # it only joins the noise, and some fail
    )

    def draw_one():
        generator.reset_sim()  # or it repeats the last run
        # By default it shifts each station's run at random, by a quarter of its spread.
        run = generator.simulate(phase_randomize_vary_mean=False).sim_sea
        return run.sel(variable="value", station=list(frame)).to_numpy().T

    return lambda n_runs: [draw_one() for _ in range(n_runs)]


# The package that each needs, and its function.
GENERATORS = {
    "ours": ("skewspatial", ours),
    "bootstrap": ("numpy", block_bootstrap),
    "wavelet": ("synhydro", synhydro_wavelet),
    "kirsch-nowak": ("synhydro", synhydro_kirsch_nowak),
    "varwg": ("varwg", varwg_var),
    "weathercop": ("weathercop", weathercop_phases),
}


class Outcome(NamedTuple):
    report: Fidelity
    share_new: float
    fit_seconds: float
    seconds_per_run: float


def share_of_new_days(frame, run):
    """Return the share of a run's days that are no copy of a day of the record."""
    known = {day.tobytes() for day in frame.to_numpy()}
    return np.mean([day.tobytes() not in known for day in np.asarray(run, float)])


@contextlib.contextmanager
def quiet():
    """Keep the peers' messages out of the tables."""
    logging.disable(logging.WARNING)
    with (
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()),
        warnings.catch_warnings(action="ignore"),
    ):
        yield


def try_generator(label, frame, sites, quantity, n_runs):
    package, fit = GENERATORS[label]
    with quiet():
        importlib.import_module(package)  # before the clock starts
        start = time.process_time()
        draw = fit(frame, sites, quantity)
        fit_seconds = time.process_time() - start
        runs = draw(n_runs)
        draw_seconds = time.process_time() - start - fit_seconds
    judged = frame[~is_leap_day(frame.index)].reindex(frame.index)
    report = compare_runs(judged, runs, sites=sites, metric="lonlat")
    return Outcome(report, share_of_new_days(frame, runs[0]), fit_seconds, draw_seconds / n_runs)


def show_statistics(outcomes):
    """Print the runs' medians, with a star where they do not match."""
    reports = [outcome.report for outcome in outcomes.values()]
    rows = []
    for name, check in reports[0].checks.items():
        checks = [report.checks[name] for report in reports]
        cells = [f"{each.median:.4g}{' ' if each.matches else '*'}" for each in checks]
        rows.append([name, check.observed, *cells])
    show(["* does not match", "observed", *outcomes], rows)


def count_close(report):
    """Count the statistics that match without the runs' range, which rewards erratic runs."""
    checks = report.checks.values()
    return sum(abs(check.median - check.observed) <= check.tolerance for check in checks)


def show_summary(name, outcomes):
    rows = [
        [
            label,
            each.report.n_matches,
            count_close(each.report),
            len(each.report.checks),
            f"{each.share_new:.0%}",
            each.fit_seconds,
            each.seconds_per_run,
        ]
        for label, each in outcomes.items()
    ]
    header = ["generator", "match", "close", "of", "new days", "CPU seconds to fit", "per run"]
    publish(f"field_peers_{name}", header, rows)
    rivals = [
        each.report.n_matches
        for label, each in outcomes.items()
        if label != "ours" and each.share_new > 0
    ]
    if rivals and "ours" in outcomes:
        lead = outcomes["ours"].report.n_matches - max(rivals)
        target("matches beyond the best peer's that makes new values", lead, at_least=0)


def compare(name, labels, arguments):
    frame, sites = prepare(name, arguments.data, arguments.sites)
    quantity = "temperature" if name == "trentino_tmax" else "wind"
    print(f"\n{name}: {len(frame):,} days at {len(sites)} sites\n", flush=True)
    outcomes = {}
    for label in labels:
        print(f"Running {label}", file=sys.stderr, flush=True)  # some take many minutes
        try:
            outcomes[label] = try_generator(label, frame, sites, quantity, arguments.runs)
        except Exception as error:  # a peer's failure is a result, and the others go on
            if label == "ours":
                raise
            print(f"{label} failed: {type(error).__name__}: {error}\n", flush=True)
    if outcomes:
        show_statistics(outcomes)
        show_summary(name, outcomes)


def choose_generators(chosen):
    """Return the labels in a list with commas, or all, whose packages are installed."""
    labels = chosen.split(",") if chosen else list(GENERATORS)
    if not set(labels) <= set(GENERATORS):
        raise SystemExit(f"--generator must be among {', '.join(GENERATORS)}; got {chosen}.")
    absent = [label for label in labels if not importlib.util.find_spec(GENERATORS[label][0])]
    for label in absent:
        print(f"{label} is left out, since {GENERATORS[label][0]} is not installed.")
    return [label for label in labels if label not in absent]


def main():
    arguments = options(
        __doc__, data=True, runs=100, record="irish_wind", generator="", sites=MOST_SITES
    )
    os.environ["WEATHERCOP_DIR"] = SCRATCH.name
    labels = choose_generators(arguments.generator)
    for name in choose_records(arguments.record, arguments.data, RECORDS):
        compare(name, labels, arguments)


if __name__ == "__main__":
    main()
