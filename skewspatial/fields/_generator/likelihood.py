"""The log-density of a record under the autoregression and a model of its innovations."""

from typing import Any

from numpy.typing import DTypeLike

from ..._inputs.placement import RowPlacement
from ..._inputs.records import FieldRecord
from .._base import ScoredRows
from .._sites import rows_with_values
from .autoregression import SeasonalAutoregression
from .innovations import score_innovations, takes_gaps


def score_record(
    autoregression: SeasonalAutoregression,
    innovation_model: Any,
    record: FieldRecord,
    placement: RowPlacement,
    *,
    dtype: DTypeLike | None = None,
    n_jobs: int | None,
) -> ScoredRows:
    """Score each row given its past. Without `dtype`, work in the record's precision."""
    anomalies = autoregression.to_anomalies(record, placement, dtype=dtype, n_jobs=n_jobs)
    anomalies = autoregression.with_intervals(anomalies, record)
    del record  # perhaps a copy of the data
    has_values = placement.to_rows(rows_with_values(anomalies.values))
    innovations, log_jacobian = autoregression.to_innovations(
        anomalies, completes=not takes_gaps(innovation_model)
    )
    of_innovations = score_innovations(innovation_model, innovations, autoregression.active_sites)
    return ScoredRows(of_innovations + log_jacobian, has_values & placement.is_first)
