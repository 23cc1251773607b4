"""The varying coefficients at places, for maps: as hazard uses them, and raw."""

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.forms import ita18
from oq_nonergodic.models.ground_motion import Term
from oq_nonergodic.models.msgwr import limits
from oq_nonergodic.models.msgwr.layout import EVENT, SITE
from oq_nonergodic.models.msgwr.limits import C2, C3
from oq_nonergodic.models.msgwr.system import MSGWRSystem

_PLACES_AT_ONCE = 4800
_MEANINGS = {
    "a": ("Constant", "log10"),
    "b1": ("Magnitude scaling below the hinge", "log10 per magnitude"),
    "b2": ("Magnitude scaling above the hinge", "log10 per magnitude"),
    "f1": ("Strike-slip term", "log10"),
    "f2": ("Thrust term", "log10"),
    "c1": ("Growth of spreading with magnitude", "log10 per decade of R per magnitude"),
    "c2": ("Geometric spreading", "log10 per decade of R"),
    "c3": ("Anelastic attenuation", "log10 per km"),
    "k": ("Vs30 scaling", "log10 per decade of Vs30"),
}


def coefficient_terms(system: MSGWRSystem, at_km: Array, guarded: bool) -> dict[str, Term]:
    """With the source and the site at the same place, and c2 at the reference magnitude."""
    chunks = np.array_split(at_km, len(at_km) // _PLACES_AT_ONCE + 1)
    mean, sd = np.concatenate([_coefficients(system, chunk, guarded) for chunk in chunks], axis=1)
    stationary = system.stationary.copy()
    if guarded:
        stationary[C2], stationary[C3] = limits.limited(
            stationary[C2], stationary[C3], system.exchange_km
        )
    terms = {}
    for column in sorted([*system.columns(EVENT), *system.columns(SITE)]):
        name = ita18.COEFFICIENTS[column]
        meaning, units = _MEANINGS[name]
        title = f"{meaning}, {name}" + ("" if guarded else " (raw estimate)")
        terms[name] = Term(title, units, mean[:, column], sd[:, column], float(stationary[column]))
    return terms


def _coefficients(system: MSGWRSystem, at_km: Array, guarded: bool) -> Array:
    """The means and the standard deviations, each places × coefficients."""
    tables = {letter: system.table(letter, at_km, guarded) for letter in (EVENT, SITE)}
    mean = system.stationary + tables[EVENT].own[:, 0] + tables[SITE].own[:, 0]
    # Only its symmetric part is the covariance.
    form = np.tile(system.regional_covariance, (len(at_km), 1, 1))
    for letter, table in tables.items():
        form[:, system.columns(letter)] += table.own[:, 2:]
    between = np.einsum("uak,ubk->uab", tables[EVENT].shared, tables[SITE].shared)
    form[:, system.columns(EVENT)[:, None], system.columns(SITE)] += 2 * between
    variance = np.einsum("uaa->ua", form).copy()
    if guarded:
        mean[:, C2], mean[:, C3] = limits.limited(mean[:, C2], mean[:, C3], system.exchange_km)
        room = limits.freedom(mean[:, C3], variance[:, C3])
        moved = (1 - room) * system.exchange_km
        variance[:, C2] += moved * (form[:, C2, C3] + form[:, C3, C2] + moved * variance[:, C3])
        variance[:, C3] *= room**2
    return np.array([mean, np.sqrt(np.maximum(variance, 0.0))])
