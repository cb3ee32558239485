"""The parts of a state that several families have."""

from .declaration import Schema

ESTIMATOR = Schema(
    attributes=("n_features_in_", "feature_names_in_"), optional=("feature_names_in_",)
)

BOUNDS = Schema(
    entries={
        "bounds.lower": "The least possible value, or minus infinity.",
        "bounds.upper": "The greatest possible value, or infinity.",
        "bounds.lower_threshold": "A latent value up to this is observed as the lower bound.",
        "bounds.upper_threshold": "One from this on is observed as the upper bound.",
    }
)

REGRESSOR = (
    ESTIMATOR
    | BOUNDS
    | Schema(
        attributes=(
            *("kernel_", "intercept_", "coef_", "variance_", "nugget_"),
            *("n_parameters_", "n_iter_", "converged_"),
        ),
        entries={
            "columns.names": "The names of the columns of X, or their positions.",
            "columns.coords": "The positions of the coordinates.",
            "columns.time": "The position of the time column, or None.",
            "columns.optional": "The positions of station, censored and error, by these names.",
            "columns.covariates": "The positions of the covariates.",
            "columns.durations": "Those of the durations, which count in days; None if not known.",
            "columns.points": "The position of a GeoPandas column of points, or None.",
            "columns.crs": "The WKT of their CRS, or None.",
            "columns.extent": "The least and the greatest of each coordinate; None if not known.",
            "columns.metric": "The metric of the fit.",
            "columns.origin": "The place that is the origin; on the globe, in three dimensions.",
            "columns.axes": "The model's axes, as columns. A point is (place − origin) @ axes.",
            "columns.drift_box": "Two corners. A point, clipped to them, gives further covariates.",
            "columns.covariate_means": "What is taken from each covariate.",
            "columns.basis": "The design is basis @ [1, covariates − covariate_means].",
            "training.observed": "Whether each training row had a value that counted.",
            "training.repeats": "The rows that did not count, since they repeat others.",
            "training.originals": "The row that each of them repeats.",
            "training.outliers": "The rows that did not count, since they are wild.",
            "training.limits": "Each row's detection limit, for the bootstrap; or None.",
            "training.remark": "What the summary says of bounds, censored values and outliers.",
            "training.row_checksums": "Weighted sums by which X is known again, or None.",
            "training.value_checksums": "The same for y.",
        },
    )
)

UPDATABLE = Schema(
    entries={
        "held.values": "The y of the fit's rows and then of each update's; NaN unless it counted.",
        "held.covariates": "Their covariates; None if they are not known.",
        "held.censored": "Whether each is only an upper limit; or None.",
        "held.errors": "Their known errors, or None.",
        "held.n_fitted": "How many of the rows are the fit's.",
    }
)

FIELD_MODEL = ESTIMATOR | Schema(
    attributes=("log_likelihood_", "n_parameters_", "n_iter_", "converged_"),
    entries={"training.n_rows": "The number of training rows with values."},
)

SITE_MASK = Schema(
    entries={
        "sites.active": "The columns that vary, and so are in the fit.",
        "sites.constant": "For each column its constant value; NaN if it varies or is empty.",
    }
)

TIME_AXIS = Schema(
    entries={
        "time.calendar": "The calendar's name; None if times are plain numbers.",
        "time.scale": 'What positions count: the local "clock", the UTC "instant" or "month".',
        "time.origin": "The first step's position: a number, or milliseconds or months from 1970.",
        "time.step": "The length of a step, in the same unit.",
        "time.day": "The day, counted from zero, that marks a monthly step.",
        "time.early": "How long before its step a time may lie; in days, for a monthly step.",
        "time.late": "How long after it.",
        "time.zones": "The names of the training times' zones; None if they are not known.",
        "time.utc_offset": "Their greatest lead over UTC, in milliseconds.",
    }
)

_PANEL = Schema(
    attributes=("times_", "warp_"),
    entries={
        "panel.stations": "The stations' points.",
        "panel.names": "Their names, or None.",
        "panel.n_moved": "How many times were put on their step.",
        "panel.farthest_move": "From how far at most: a number, or milliseconds.",
        "panel.series_stations": "The station of each series; replicates make further series.",
        "panel.n_steps": "The number of steps from the first training time to the last.",
        "panel.rows": "The training rows with a value, in the order of their cells.",
        "panel.steps": "The step of each such cell.",
        "panel.series": "Its series.",
    },
)
NETWORK = REGRESSOR | TIME_AXIS | _PANEL


def splines(prefix: str) -> Schema:
    """Declare each active site's increasing map, ``loc + scale · spline(score)``."""
    meanings = {
        "knots": "The scores between which a spline's slope is linear; beyond, it is constant.",
        "pieces": "Per spline and knot: the level, the slope and half the curvature.",
        "site_splines": "Which spline each active site has.",
        "loc": "Per active site; its value is loc + scale · spline(score).",
        "scale": "Per active site.",
    }
    return Schema(entries={f"{prefix}.{name}": text for name, text in meanings.items()})
