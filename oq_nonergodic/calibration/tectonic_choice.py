"""Which records belong in a model of one tectonic type. Types are never fitted as one."""

from collections import Counter
from dataclasses import replace

import numpy as np

from oq_nonergodic.common import tectonics
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.flatfile.records import Records
from oq_nonergodic.models.forms.protocol import Form
from oq_nonergodic.models.scenarios import Scenarios

# An event of no stated type, at a depth outside these, is not of that type.
_POSSIBLE_DEPTHS_KM = {"crustal": (-np.inf, 50.0), "slab": (20.0, np.inf), "interface": (0.0, 70.0)}
OTHER_TYPES = "(see --tectonic), so these records are left out"


def chosen(records: Records, tectonic: str | None) -> str:
    """The type asked for; else crustal, unless every stated type is one other."""
    if tectonic is not None:
        return tectonics.checked(tectonic)
    stated = set(_stated(records).tolist()) - {""}
    return stated.pop() if len(stated) == 1 and stated <= set(tectonics.TYPES) else "crustal"


def reasons_against(records: Records, tectonic: str, form: Form) -> Array:
    """Why each record does not belong in such a model, or "" if it does."""
    stated, scenarios = _stated(records), Scenarios.of(records)
    reasons = np.full(len(records), "", object)
    if "event_depth" in form.requires:
        reasons[np.isnan(scenarios.numbers("event_depth"))] = "no event_depth"
    if form.safeguarded:
        depth, (least, greatest) = scenarios.numbers("event_depth"), _POSSIBLE_DEPTHS_KM[tectonic]
        reasons[(stated == "") & (depth < least)] = f"no stated type, and above {least:g} km"
        reasons[(stated == "") & (depth > greatest)] = f"no stated type, and below {greatest:g} km"
    for other in set(stated.tolist()) - {"", tectonic}:
        reasons[stated == other] = f"of type {other}"
    return reasons


def of_one_type(records: Records, tectonic: str | None, form: Form) -> tuple[Records, str]:
    """The records that belong, with the rest counted in a notice and in their origin."""
    tectonic, name = chosen(records, tectonic), records.origin.name
    reasons = reasons_against(records, tectonic, form)
    counts = Counter(reasons[reasons != ""].tolist())
    if not counts:
        return records, tectonic
    listed = "; ".join(f"{count:,} {reason}" for reason, count in counts.most_common())
    if counts.total() == len(records):
        raise InputError(
            f"{name} has no {tectonic} record to fit ({listed}): choose another --tectonic, "
            "or complete the columns tectonic_type and event_depth."
        )
    notice(f"The model is {tectonic} {OTHER_TYPES}: {listed}.")
    origin = replace(records.origin, left_out=records.origin.left_out | dict(counts))
    return replace(records.take(reasons == ""), origin=origin), tectonic


def _stated(records: Records) -> Array:
    column = records.columns.get("tectonic_type")
    return np.full(len(records), "") if column is None or column.dtype.kind != "U" else column
