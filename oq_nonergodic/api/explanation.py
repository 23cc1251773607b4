"""Why a model predicts what it does."""

from collections.abc import Iterable, Mapping
from numbers import Integral

from numpy.typing import ArrayLike

from oq_nonergodic.api.files import ModelLike
from oq_nonergodic.api.prediction import read_question
from oq_nonergodic.common import limits
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.common.imts import interpolation_weights
from oq_nonergodic.flatfile.records import Records
from oq_nonergodic.flatfile.table import TableLike
from oq_nonergodic.models.explanation import Explanation, explained


def explain(
    model: ModelLike,
    scenarios: "TableLike | Records | Mapping[str, ArrayLike]",
    imts: str | Iterable[str] | None = None,
    *,
    records: int = 0,
) -> Explanation:
    """Split each scenario's median into its ergodic, source, path and site parts.

    Parameters
    ----------
    model : model, path or str
        A fitted model of any kind, its file, or a shipped model's name.
    scenarios : DataFrame, dict or path
        The native columns, as for ``predict``: degrees, km and m/s.
    imts : str or list of str, optional
        By default, all that were fitted.
    records : int
        How many of the records that moved each median most to list, in ``records_frame()``.

    Returns
    -------
    Explanation
        The parts in ln units, which add up to ``predict``'s ``ln_median``, and their deviations.

    Examples
    --------
    >>> import oq_nonergodic as one
    >>> row = dict(mag=6.0, rjb=10, vs30=500, mechanism="NF", event_lon=13.4, event_lat=42.3,
    ...            station_lon=13.5, station_lat=42.4)
    >>> list(one.explain("NonErgodicItaly", row, "PGA").to_frame())[:6]
    ['row', 'imt', 'ergodic', 'source', 'path', 'site']
    """
    if isinstance(records, bool) or not isinstance(records, Integral) or records < 0:
        raise InputError(f"--top is {records!r}: give how many records to list, such as 10.")
    fitted, rows, names = read_question(model, scenarios, imts)
    for imt in names:
        interpolation_weights(imt, fitted.imts)
    lines = len(rows) * len(names) * min(records, len(fitted.dataset))
    limits.check(limits.PREDICTIONS, lines, "The list of records", "give a smaller --top")
    return explained(fitted, rows, names, int(records))
