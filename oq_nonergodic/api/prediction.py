"""Medians and deviations for a table of scenarios."""

import os
from collections.abc import Iterable, Mapping

from numpy.typing import ArrayLike

from oq_nonergodic.api.files import ModelLike, as_ground_motion_model
from oq_nonergodic.common import imts as imt_names
from oq_nonergodic.common import limits
from oq_nonergodic.flatfile.records import Records
from oq_nonergodic.flatfile.scenarios import read_scenarios
from oq_nonergodic.flatfile.table import TableLike
from oq_nonergodic.models.ground_motion import GroundMotionModel
from oq_nonergodic.models.scenarios import Prediction, Scenarios


def predict(
    model: ModelLike,
    scenarios: "TableLike | Records | Mapping[str, ArrayLike]",
    imts: str | Iterable[str] | None = None,
    *,
    sample: int | None = None,
    site_term: bool = True,
) -> Prediction:
    """The distribution of ln motion for each scenario: `model.predict`, for files as well.

    Parameters
    ----------
    model : model, path or shipped name
    scenarios : data frame, path, dict or Records
        `mag`, `rjb` in km, `vs30` in m/s, `event_lon`, `event_lat`, `station_lon` and
        `station_lat` in degrees, and optionally `mechanism` or `rake`.
    imts : str or list of str, optional
        Fitted IMTs, or periods between them (default: all fitted).
    sample : int, optional
        Take posterior draw `sample` as the median, with no epistemic deviation.
    site_term : bool
        False leaves out δS2S and its variance, for use where something else supplies them.

    Returns
    -------
    Prediction
        In ln g, or ln cm/s for PGV. `to_frame()` is the table that the command writes.

    Examples
    --------
    >>> from oq_nonergodic import predict
    >>> scenarios = dict(mag=[5.0, 6.0], rjb=20, vs30=500, event_lon=13.4, event_lat=42.3)
    >>> scenarios.update(station_lon=13.2, station_lat=42.4)
    >>> list(predict("NonErgodicItaly", scenarios, "PGA").to_frame())
    ['row', 'imt', 'ln_median', 'tau', 'phi', 'epistemic']
    """
    fitted, rows, asked = read_question(model, scenarios, imts)
    return fitted.predict(rows, asked, sample=sample, site_term=site_term)


def read_question(
    model: ModelLike,
    scenarios: "TableLike | Records | Mapping[str, ArrayLike]",
    imts: str | Iterable[str] | None,
) -> tuple[GroundMotionModel, Scenarios, list[str]]:
    """The three, however they were given."""
    given = [imts] if isinstance(imts, str) else imts or ()
    asked = list(dict.fromkeys(map(imt_names.canonical, given)))
    fitted = as_ground_motion_model(model, with_maps=False)
    rows = Scenarios.of(
        scenarios
        if isinstance(scenarios, Mapping | Records | Scenarios)
        else read_scenarios(scenarios)
    )
    name = os.fspath(scenarios) if isinstance(scenarios, str | os.PathLike) else "The table"
    limits.check(limits.PREDICTIONS, len(rows) * len(asked or fitted.imts), name)
    return fitted, rows, asked or list(fitted.imts)
