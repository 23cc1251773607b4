"""From the options to one layout: the bandwidths first, then the order (section 5.1)."""

from dataclasses import replace
from typing import Any

from oq_nonergodic.calibration.msgwr import bandwidths
from oq_nonergodic.calibration.msgwr.options import MSGWROptions
from oq_nonergodic.calibration.msgwr.regression import MSGWRRegression
from oq_nonergodic.calibration.msgwr.scoring import representative
from oq_nonergodic.calibration.training import Training
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.common.progress import progress
from oq_nonergodic.models.msgwr.layout import CoefficientRoles, Network


def choose_layout(
    training: Training, options: MSGWROptions, workers: int | None
) -> tuple[CoefficientRoles, dict[str, Any]]:
    """The layout, and the scores that chose it."""
    given_km = options.bandwidths or (0.0, 0.0)
    layout = CoefficientRoles(
        options.event_varying, options.site_varying, options.orders[0], *given_km
    )
    selection: dict[str, Any] = {}
    if options.bandwidths is None:
        layout, selection["bandwidths"] = bandwidths.search(
            training, layout, options.criterion, workers
        )
    if len(options.orders) > 1:
        scores = selection["gcv_log10_by_order"] = _order_scores(training, layout, options.orders)
        # Orders that differ only in a stage with no coefficients tie, and the first one stands.
        layout = replace(layout, order=min(scores, key=scores.__getitem__))
    return layout, selection


def _order_scores(
    training: Training, layout: CoefficientRoles, orders: tuple[str, ...]
) -> dict[str, float]:
    """GCV, averaged over the scored IMTs, for each order that gives a stable fit."""
    network = Network(training.events_km, training.stations_km, layout)
    observations = representative(training)
    scores, refusals = {}, []
    for order in progress(orders, "orders"):
        ordered = replace(layout, order=order)
        try:
            total = sum(MSGWRRegression(data, ordered, network).gcv for data in observations)
        except InputError as error:
            refusals.append(error)
        else:
            scores[order] = total / len(observations)
    if not scores:
        raise refusals[0]
    return scores
