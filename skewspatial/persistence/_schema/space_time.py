"""The state of the model of any places and times."""

from .declaration import Schema
from .shared import REGRESSOR, UPDATABLE

_OWN = Schema(
    attributes=(
        *("variances_", "kernels_", "periods_", "learnt_parameters_", "has_local_scale_"),
        *("warp_", "warp_weights_", "log_likelihood_", "n_neighbors_"),
    ),
    entries={
        "layout.clock.calendar": "The calendar's name; None if times are plain numbers.",
        "layout.clock.zones": "The names of the training times' zones.",
        "layout.clock.origin": "Time zero: a number, or milliseconds from 1970.",
        "layout.places": "The stations' points; None if the stations move.",
        "layout.names": "Their names, or None.",
        "layout.cycles": "Each cycle's name, period and number of harmonics.",
        "positions": "Each training row's point, time and station.",
        "has_stations": "Whether the stations of the fit recur.",
        "sample.rows": "The training rows that count, in the sample's order.",
        "sample.design": "Their design, with one row per regressor.",
        "sample.values": "Their y.",
        "sample.sides": "For a limit, the side on which its value lies, else 0; or None.",
        "sample.errors": "Their known errors, or None.",
        "stand_ins.values": "Their y, after the warp; for a limit, its stand-in.",
        "stand_ins.variances": "The variance from a known error or a stand-in; or None.",
        "stand_ins.log_factor": "The log-likelihood of y, less that of the stand-ins.",
        "process.factors": "For each component, the names of the correlations that it multiplies.",
        "process.weights": "Its variance, over the total.",
        "process.nugget": "The same for the noise.",
        "process.total": "The common factor of the variances.",
        "process.stretch": "Neighbours are near in [point, time] @ stretch.",
        "process.is_anchored": "Whether far predictions are held to the sample's distribution.",
        "process.anchors": "The stations whose correlations were learnt, or None.",
        "process.shift": "A place's covariances with them, times this, are its loadings on them.",
        "process.prior_counts": "The local scale's shrinkage, at the stations and elsewhere.",
    },
)

SCHEMAS = {"SpaceTimeKriging": REGRESSOR | UPDATABLE | _OWN}
