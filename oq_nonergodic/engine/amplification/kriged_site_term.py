"""Any GSIM with kriged site terms in place of its ergodic site-to-site variance."""

# The engine compares annotations by identity, so they must not be postponed in this module.
import json
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from openquake.hazardlib import const
from openquake.hazardlib.gsim.base import GMPE, registry
from openquake.hazardlib.imt import PGA, PGV, SA

from oq_nonergodic.common import imts as imt_names
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.engine.amplification import site_term_rules as rules
from oq_nonergodic.engine.amplification.site_term_cache import kriged_at
from oq_nonergodic.engine.attachment.changes import EngineChanges
from oq_nonergodic.engine.attachment.features import require
from oq_nonergodic.engine.gsims.carried import carry, find
from oq_nonergodic.engine.gsims.fitted import ESSENTIAL_FEATURES, OurGSIM, check_arguments
from oq_nonergodic.engine.gsims.job_checks import CHECKS, unwrapped
from oq_nonergodic.engine.gsims.listening import tell

# Less is not credible: the single-station deviation of the Italian records is 0.41 to 0.50.
LEAST_PHI_SS = 0.3
_ARGUMENTS = "model_file, gmpe, sample, site_term, phi_s2s, columns and revision"


class KrigedSiteTerm(OurGSIM):
    """`gmpe`'s median plus the kriged δS2S, with φ² - φS2S² + the kriging variance as its φ².

    `gmpe` defaults to what the terms were measured from. `sample = k` adds draw k of the map and
    no variance. `site_term = false` only takes φS2S out, for an amplification file to add the
    term. `phi_s2s` is a number or a table by IMT, in place of the terms' own deviation.
    `columns` names the site parameter that holds a proxy, where the two are spelt differently.
    """

    DEFINED_FOR_TECTONIC_REGION_TYPE = const.TRT.ACTIVE_SHALLOW_CRUST
    DEFINED_FOR_INTENSITY_MEASURE_TYPES = frozenset({PGA, PGV, SA})
    DEFINED_FOR_INTENSITY_MEASURE_COMPONENT = const.IMC.RotD50
    DEFINED_FOR_STANDARD_DEVIATION_TYPES = frozenset({const.StdDev.TOTAL})
    DEFINED_FOR_REFERENCE_VELOCITY = None
    REQUIRES_SITES_PARAMETERS = frozenset({"lon", "lat"})
    REQUIRES_RUPTURE_PARAMETERS: frozenset[str] = frozenset()
    REQUIRES_DISTANCES: frozenset[str] = frozenset()

    def __init__(
        self,
        model_file: Any = None,
        gmpe: Any = None,
        sample: Any = None,
        site_term: Any = True,
        phi_s2s: Any = None,
        columns: Any = None,
        revision: Any = None,
        **unknown: Any,
    ) -> None:
        if unknown:
            raise InputError(
                f"KrigedSiteTerm has no argument {min(unknown)}: it takes {_ARGUMENTS}."
            )
        check_arguments("KrigedSiteTerm", sample, site_term, {})
        require("KrigedSiteTerm", *ESSENTIAL_FEATURES)
        self.carried = carry(model_file, revision)
        self.sample, self.site_term, self.phi_s2s = sample, site_term, _deviations(phi_s2s)
        terms = self.model.site_terms
        if terms is None:
            raise InputError(
                f"{self.carried.name} has no kriged site terms: run `site-terms` on it first."
            )
        self.gmpe = rules.wrapped(gmpe, self.model, find(model_file, revision), sample)
        self.holds_phi_s2s = rules.holds_phi_s2s(self.gmpe)
        if phi_s2s is not None and not self.holds_phi_s2s:
            raise InputError(f"{type(self.gmpe).__name__} has no φS2S left in its φ: omit phi_s2s.")
        self.rock = rules.rock_parameters(terms.reference, self.gmpe)
        self.columns = rules.proxy_parameters(terms, columns) if site_term else {}
        self.noticed_floor = False
        _adopt(self, self.gmpe)
        self.REQUIRES_SITES_PARAMETERS |= {"lon", "lat", *self.columns.values()}

    @property
    def model(self) -> Any:
        return self.carried.model

    def __eq__(self, other: object) -> bool:
        # The engine goes by the GSIM's text, which may hold no more than the file's name.
        same = isinstance(other, KrigedSiteTerm) and self.carried.digest == other.carried.digest
        return same and super().__eq__(other)

    __hash__ = GMPE.__hash__

    def compute(
        self, ctx: np.recarray, imts: Sequence[Any], mean: Array, sig: Array, tau: Array, phi: Array
    ) -> Any:
        names = tuple(imt.string for imt in imts)
        extra = type(self.gmpe).compute(
            self.gmpe, _on_rock(ctx, self.rock), imts, mean, sig, tau, phi
        )
        split = const.StdDev.INTRA_EVENT in self.DEFINED_FOR_STANDARD_DEVIATION_TYPES
        change = -_site_to_site_variance(self, names, phi if split else sig)
        if self.site_term:
            term, variance = kriged_at(self.carried, names, self.sample, self.columns, ctx)
            mean += term
            change += variance
        for deviation in (sig, phi) if split else (sig,):
            np.sqrt(deviation**2 + change, out=deviation)
        if self.site_term and self.sample is None:
            tell(self, lambda part: part.of_kriging(self.model.site_terms, names, variance, sig**2))
        return extra


def register(engine: EngineChanges) -> None:
    engine.add_entry(registry, KrigedSiteTerm.__name__, KrigedSiteTerm)
    engine.append(CHECKS, _check_job)


def _check_job(job: Any, gsims: list[Any]) -> None:
    for gsim in gsims:
        if isinstance(gsim, KrigedSiteTerm):
            for imt in job.imtls:
                _phi_s2s(gsim, imt)
            rules.notice_other_reference(gsim.model, gsim.gmpe)
        if "amplification" in job.inputs:
            parts = list(unwrapped(gsim))
            wrapper = next((part for part in parts if isinstance(part, KrigedSiteTerm)), None)
            rules.check_amplification(job.inputs["amplification"], parts, wrapper)


def _adopt(gsim: KrigedSiteTerm, gmpe: Any) -> None:
    """What the engine reads from a GSIM, besides its numbers."""
    for name in dir(gmpe):
        if name.startswith(("REQUIRES_", "DEFINED_FOR_")) or name in (
            "mixture_model",
            "weights_signs",
        ):
            value = getattr(gmpe, name)
            setattr(
                gsim,
                name,
                frozenset(value) if isinstance(value, set | tuple) and name.isupper() else value,
            )


def _on_rock(ctx: np.recarray, rock: dict[str, float]) -> np.recarray:
    if not rock:
        return ctx
    ctx = ctx.copy()
    for name, value in rock.items():
        ctx[name] = value
    return ctx


def _site_to_site_variance(gsim: KrigedSiteTerm, imts: tuple[str, ...], phi: Array) -> Array:
    """The part of the wrapped GSIM's φ² that the site term replaces."""
    if not gsim.holds_phi_s2s:
        return np.zeros(phi.shape)
    wanted = np.array([[_phi_s2s(gsim, imt)] for imt in imts]) ** 2
    most = np.maximum(phi**2 - LEAST_PHI_SS**2, 0.0)
    if not gsim.noticed_floor and (wanted > most).any():
        gsim.noticed_floor = True
        notice(
            f"Taking the site terms' φS2S out of {type(gsim.gmpe).__name__} would leave less than "
            f"{LEAST_PHI_SS} of its φ, so {LEAST_PHI_SS} is kept: give its own value as phi_s2s."
        )
    return np.minimum(wanted, most)


def _phi_s2s(gsim: KrigedSiteTerm, imt: str) -> float:
    own = gsim.model.site_terms.phi_s2s(imt)  # refuses an IMT that has no terms
    if isinstance(gsim.phi_s2s, dict):
        try:
            return imt_names.interpolate(imt, gsim.phi_s2s)
        except InputError as error:
            raise InputError(f"KrigedSiteTerm's phi_s2s does not cover {imt}: add it.") from error
    return own if gsim.phi_s2s is None else gsim.phi_s2s


def _deviations(phi_s2s: Any) -> Any:
    values = list(phi_s2s.values()) if isinstance(phi_s2s, dict) else [phi_s2s]
    if phi_s2s is not None and not all(
        isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < 2
        for value in values
    ):
        raise InputError(
            f"KrigedSiteTerm has phi_s2s = {json.dumps(phi_s2s, default=str)}: give a deviation in "
            'ln units, or a table such as {PGA = 0.4, "SA(1.0)" = 0.45}.'
        )
    if isinstance(phi_s2s, dict):
        return {imt_names.canonical(imt): value for imt, value in phi_s2s.items()}
    return phi_s2s
