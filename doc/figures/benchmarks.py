"""The charts of the benchmarks page, from the tables that its scripts have written."""

import numpy as np
import pandas as pd
from charts import OTHERS, OURS, bars, dots, label_rows, numbers, panels, read

RECORDS = {
    "irish_wind": "Irish wind, daily",
    "merra2_taiwan_strait": "MERRA-2 wind, daily",
    "safran_wind_220": "SAFRAN wind, daily",
    "trentino_tmax": "Trentino temperature, daily",
    "knmi_wind": "KNMI wind, hourly",
    "knmi_temperature": "KNMI temperature, hourly",
}
MODELS = {
    "auto": "AutoKriging",
    "robust": "RobustKriging",
    "trans": "TransGaussianKriging",
    "skew": "SkewGaussianKriging",
    "sklearn": "scikit-learn",
    "PyKrige": "PyKrige",
    "GSTools": "GSTools",
}
OUR_KRIGING = "Kriging"
EVERY_ROW = ""


def over_best(crps):
    """Return each column's excess over its row's least, in per cent."""
    return 100 * (crps.div(crps.min(axis=1), axis=0) - 1)


def log_axis(ax, ticks, linear_below):
    ax.set_xscale("symlog", linthresh=linear_below)
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.autoscale(axis="x")


def fidelity():
    matches = read("field_fidelity").rename(RECORDS)["match"]
    shares = 100 * numbers(matches) / numbers(matches, 1)
    bars(panels(len(shares)), shares, "statistics that match (%)", EVERY_ROW, "{:.0f}")


def generators():
    table = numbers(read("field_peers_irish_wind")).sort_values("close", ascending=False)
    match, close, seconds = panels(len(table), 3)
    bars(match, table["match"], f"match, of {table['of'].iloc[0]:.0f}", "ours")
    bars(close, table["close"], "close", "ours")
    bars(seconds, table["CPU seconds to fit"], "CPU seconds to fit", "ours", "{:.0f}")


def innovations():
    table = numbers(read("field_wind", n_labels=2))
    order = ["copula", "Ledoit-Wolf", "SKT", "GAU", "SKT-I"]
    scores = table["score"].unstack("data").loc[order]
    errors = table["correlation"].unstack("data").loc[order]
    left, right = panels(len(order) + 2, 2)
    dots(left, scores.loc["copula"] - scores, "log-density a day below the copula's")
    log_axis(left, [0, 0.1, 1, 10, 100], linear_below=0.1)
    dots(right, errors, "mean error of the runs' correlations", 0, legend=False)


def rain():
    table = read("field_rain")
    ratios = numbers(table, 1) / numbers(table, 0)
    dots(panels(len(table) + 1), ratios, "runs over observed", reference=1)


def spells():
    table = numbers(read("field_events_wind"))
    ax = panels(len(table) + 1)
    rows = np.arange(len(table))
    ax.hlines(rows, table["lowest"], table["highest"], OURS, alpha=0.3, lw=8, label="range of runs")
    ax.plot(table["runs' mean"], rows, "o", label="their mean")
    ax.plot(table["observed"], rows, "k|", markersize=14, markeredgewidth=2, label="observed")
    label_rows(ax, table.index.str.removeprefix("spells a year "))
    ax.set(xlabel="dark lulls a year", xlim=0)
    ax.figure.legend(loc="outside upper right", ncols=3)


def samples():
    ratios = numbers(read("kriging_accuracy_samples"))[list(MODELS)]
    table = numbers(read("kriging_accuracy")).loc[list(MODELS)].rename(MODELS)
    left, right = panels(len(MODELS) + 2, 2)
    shifts = np.linspace(-0.25, 0.25, len(ratios))
    for row, (name, values) in enumerate(ratios.rename(columns=MODELS).items()):
        left.plot(values, row + shifts, ".", color=OURS if OUR_KRIGING in name else OTHERS)
    left.plot(table["CRPS"], range(len(table)), "k|", markersize=16, markeredgewidth=2)
    left.axvline(1, color="black", linewidth=0.7)
    left.set_xlabel("CRPS over Gaussian kriging's")
    bars(right, table["90% coverage"], "90% intervals cover (%)", OUR_KRIGING)


def measurements():
    table = numbers(read("kriging_bounds", n_labels=2))
    cases = [
        ("fulmar", "CRPS", "warped"),
        ("dioxin", "log score", "limits"),
        ("rain trends", "log score", "errors"),
    ]
    axes = panels(5, len(cases), sharey=False)
    for ax, (data, score, informed) in zip(axes, cases, strict=True):
        values = table.loc[data, score].dropna()
        values.index = values.index.str.replace(", ", ",\n")
        bars(ax, values, f"{data}: {score}", informed)
        ax.margins(x=0.4)


def variables():
    ratios = numbers(read("kriging_variables"))[["CRPS ratio", "worst ratio"]]
    ratios.columns = ["mean", "worst repeat"]
    dots(panels(len(ratios) + 1), ratios, "CRPS over that of kriging it alone", reference=1)


def large_samples():
    table = numbers(read("kriging_scale").query("points == '100,000'"))
    seconds, memory = panels(len(table) + 1, 2)
    table.index = table.index.str.replace(", started", ",\nstarted")
    bars(seconds, table["seconds"], "seconds for 100,000 points", "ours")
    bars(memory, table["GB"], "GB", "ours", "{:.2f}")


def satellite():
    table = numbers(read("kriging_heaton"))
    for ax, column in zip(panels(len(table), 3), ["RMSE", "CRPS", "seconds"], strict=True):
        bars(ax, table[column], column, OUR_KRIGING)


def networks():
    excess = over_best(numbers(read("network_accuracy")))
    ax = panels(2 * len(excess))
    dots(ax, excess, "CRPS above the task's best (%)", reference=0)
    log_axis(ax, [0, 5, 10, 30, 100, 300], linear_below=10)


def smoke():
    crps = numbers(read("space_time_camp_fire"))
    ax = panels(6)
    hours = crps.index.astype(int)
    for name, values in crps.items():
        ax.plot(hours, values, "o-", label=name)
    ax.set(xlabel="hours ahead", ylabel="CRPS (µg/m³)", xticks=hours, ylim=0)
    ax.legend(ncols=3, loc="lower right")


def tracks():
    table = numbers(read("space_time_tracks", n_labels=2))
    table.index = [f"{data}: {model}" for data, model in table.index]
    for ax, column in zip(panels(len(table), 2), ["CRPS", "seconds"], strict=True):
        bars(ax, table[column], column, "ours")


def dynamic_models():
    names = {"Colorado temperature": "colorado", "UK rain": "uk_rain"}
    crps = pd.DataFrame(
        {title: numbers(read(f"dynamic_{name}_held_out"))["CRPS"] for title, name in names.items()}
    )
    for ax, (title, values) in zip(panels(len(crps), 2), crps.items(), strict=True):
        bars(ax, values, f"{title}: held-out CRPS", "site effects")


def free_form():
    crps = numbers(read("dynamic_free_form", n_labels=2).drop(columns="R-hat"))
    ratios = crps.xs("inverse-wishart", level=1) / crps.xs("kernel", level=1)
    dots(panels(len(ratios) + 2), ratios, "CRPS, inverse-Wishart over kernel", reference=1)


def speed():
    """Each peer's time over ours, with the range of the rounds."""
    papers = read("field_speed").iloc[:, 0]
    cells = pd.Series(
        {
            "kriging with neighbours / GPBoost": read("kriging_scale_race")["times ours"].iloc[1],
            "exact kriging / scikit-learn": read("kriging_speed")["times ours"].iloc[1],
            "state space / statsmodels": read("network_speed")["times ours"].iloc[1],
            "dynamic model / NumPyro's NUTS": read("dynamic_speed").iloc[0, -1],
            "skew-t sampler / its paper's": papers.iloc[0],
            "skew-t fit / its paper's": papers.iloc[1],
            "skew-Gaussian sampler / its paper's": read("kriging_skew").iloc[1, 0],
        }
    )
    ax = panels(len(cells))
    rows = np.arange(len(cells))
    ax.hlines(rows, numbers(cells, 1), numbers(cells, 2), OURS)
    ax.plot(numbers(cells), rows, "o")
    ax.axvline(1, color="black", linewidth=0.7)
    ax.grid(axis="x", color="0.92")
    label_rows(ax, cells.index)
    log_axis(ax, [1, 2, 5, 10, 20, 50], linear_below=1)
    ax.set_xlabel("times as fast")
