"""The kriged site terms of a model file."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from oq_nonergodic.common import display
from oq_nonergodic.common import imts as imt_names
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.common.summary import Summary
from oq_nonergodic.models.site_terms.drift import VS30, Covariates, Proxy, proxies_of
from oq_nonergodic.models.site_terms.surface import Estimate, KrigedSurface
from oq_nonergodic.spatial.projection import Projection

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

    from oq_nonergodic.models.site_terms.predictor import SurfacePredictor

_KEPT_BYTES = 2**29
_FAR_KM = 1e6


@dataclass(frozen=True)
class Reference:
    """What the terms are relative to.

    `kind` is `model` (the file's own, with its Vs30 scaling), `gsim` (an engine GSIM with its
    Vs30 scaling, named by `gsim` if it is known) or `rock` (reference rock of `vs30` m/s).
    """

    kind: str
    gsim: str = ""
    vs30: float | None = None

    def on_rock_of(self, vs30: float) -> "Reference":
        if self.kind != "rock":
            raise InputError(f"The terms are relative to {self.describe()}: omit --reference-vs30.")
        if not 400 <= vs30 <= 4000:
            raise InputError(f"--reference-vs30 is {vs30:g}: give 400 to 4000, in m/s.")
        return Reference("rock", vs30=vs30)

    def describe(self) -> str:
        if self.kind == "rock":
            return f"reference rock of {self.vs30:g} m/s"
        name = self.gsim or ("the fitted model" if self.kind == "model" else "the job's GSIM")
        return f"{name} with its Vs30 scaling"


@dataclass(frozen=True, eq=False)
class TermStations:
    id: Array
    lon: Array
    lat: Array


@dataclass(frozen=True, eq=False)
class SiteTerms:
    """δS2S anywhere, with its variance.

    `vs30` is the map of ln Vs30, kriged from the stations' values. With `vs30_from_sites`, a
    drift takes each site's own Vs30, and the map's only where the site has none. `findings` is
    JSON data: the scores, the screening and the stations out of range.
    """

    projection: Projection
    reference: Reference
    stations: TermStations
    proxies: dict[str, Proxy]
    surfaces: dict[str, KrigedSurface]
    vs30: KrigedSurface | None = None
    vs30_from_sites: bool = False
    findings: dict[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        stations = display.counted(len(self.stations.id), "station")
        relative = f"relative to {self.reference.describe()}"
        return display.short_repr(self, display.listed(self.imts), stations, relative)

    @property
    def imts(self) -> tuple[str, ...]:
        return imt_names.ordered(self.surfaces)

    @property
    def site_columns(self) -> tuple[str, ...]:
        """The proxies that prediction reads from the sites' own columns."""
        used = {name for surface in self.surfaces.values() for name in proxies_of(surface.drift)}
        return tuple(name for name in self.proxies if name in used and self._is_column(name))

    def predict(
        self,
        lon: Array,
        lat: Array,
        imts: Iterable[str] | None = None,
        *,
        columns: Mapping[str, Array] | None = None,
        sample: int | None = None,
        quiet: bool = False,
    ) -> tuple[Array, Array]:
        """The mean and variance of δS2S in ln units, each IMTs × places.

        `columns` holds the places' `site_columns`. With `sample=k` the mean is draw k, and the
        variance is zero. Unless `quiet`, a notice counts the places that get the regional mean.
        """
        found = self.estimate(
            lon, lat, self.imts if imts is None else tuple(imts), columns or {}, sample
        )
        if not quiet:
            notice_fallbacks(int(found.uncovered.sum()), int(found.remote.sum()), len(found.remote))
        return found.mean, found.variance

    def estimate(
        self,
        lon: Array,
        lat: Array,
        imts: Sequence[str],
        columns: Mapping[str, Array],
        sample: int | None,
    ) -> Estimate:
        """As `predict`, with the places that fall back at some IMT."""
        weights = [imt_names.interpolation_weights(imt, self.imts) for imt in imts]
        at = self._covariates(lon, lat, columns)
        if any(VS30 in proxies_of(self.surfaces[imt].drift) for row in weights for imt in row):
            at = self._with_vs30(at)
        mean, sd = np.zeros((2, len(imts), len(at.km)))
        uncovered, remote = np.zeros((2, len(at.km)), bool)
        for imt in dict.fromkeys(imt for row in weights for imt in row):
            estimate = self._predictor(imt).estimate(at, sample)
            for position, row in enumerate(weights):
                if imt in row:
                    mean[position] += row[imt] * estimate.mean
                    sd[position] += row[imt] * np.sqrt(estimate.variance)
            uncovered |= estimate.uncovered
            remote |= estimate.remote
        return Estimate(mean, np.square(sd, out=sd), uncovered, remote & ~uncovered)

    def vs30_at(self, lon: Array, lat: Array) -> tuple[Array, Array]:
        """The Vs30 map: its median in m/s, and the variance of its logarithm."""
        estimate = self._ln_vs30(self._covariates(lon, lat, {}))
        return np.exp(estimate.mean), estimate.variance

    def phi_s2s(self, imt: str) -> float:
        """The ergodic site-to-site deviation that these terms replace."""
        return imt_names.interpolate(imt, {name: s.phi_s2s for name, s in self.surfaces.items()})

    def leave_one_out(self) -> dict[str, Array]:
        """Columns with each station's term at each IMT, and its prediction from the others."""
        stations, parts = self.stations, []
        for imt, surface in self.surfaces.items():
            columns = {
                "station_id": stations.id,
                "lon": stations.lon,
                "lat": stations.lat,
                "imt": np.full(len(stations.id), imt),
                "term_ln": surface.values,
                "standard_error_ln": surface.errors,
                "predicted_ln": surface.values - surface.loo_error,
                "error_sd_ln": surface.loo_sd,
            }
            parts.append({name: values[surface.observed] for name, values in columns.items()})
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def to_frame(self) -> "DataFrame":
        """`leave_one_out()`, the table that `--loo-file` writes."""
        return display.frame(self.leave_one_out())

    def plot(self, ax: "Axes | None" = None, imt: str | None = None) -> "Axes":
        """The semivariogram at a kriged IMT (default: the first), with the model used."""
        imt = imt_names.chosen(imt, self.imts)
        return self.surfaces[imt].plot(ax, imt)

    def summary(self) -> Summary:
        """What `site-terms --json` prints."""

        def entry(surface: KrigedSurface, scores: dict[str, Any]) -> dict[str, Any]:
            return {"drift": surface.drift, **scores, "variogram": asdict(surface.variogram)}

        scores = self.findings["scores"]
        summary = {
            "imts": {
                imt: {
                    "site_terms": entry(surface, scores[imt])
                    | {"regional_mean": surface.regional_mean, "phi_s2s": surface.phi_s2s}
                }
                for imt, surface in self.surfaces.items()
            },
            "site_terms": {
                "relative_to": self.reference.describe(),
                "site_columns": list(self.site_columns),
                "screening": self.findings["screening"],
                "out_of_range": self.findings["out_of_range"],
                "vs30": entry(self.vs30, scores[VS30]) if self.vs30 else None,
            },
        }
        return Summary(summary)

    @cached_property
    def station_covariates(self) -> Covariates:
        """The proxies at the stations, with the map's Vs30 where none is measured."""
        return self._with_vs30(self._as_measured)

    @cached_property
    def _as_measured(self) -> Covariates:
        km = self.projection.to_km(self.stations.lon, self.stations.lat)
        values = {name: proxy.at_stations for name, proxy in self.proxies.items()}
        return Covariates.of(km, values, self.proxies)

    def _is_column(self, name: str) -> bool:
        return self.proxies[name].map is None and (name != VS30 or self.vs30_from_sites)

    def _covariates(self, lon: Array, lat: Array, columns: Mapping[str, Array]) -> Covariates:
        lon, lat = np.asarray(lon, float).ravel(), np.asarray(lat, float).ravel()
        if len(lon) != len(lat) or not (np.isfinite(lon) & (np.abs(lat) <= 90)).all():
            raise InputError("Each site needs a longitude and a latitude, in degrees.")
        values = {}
        for name, proxy in self.proxies.items():
            if proxy.map:
                values[name] = proxy.map.at(lon, lat)
            elif name in columns and self._is_column(name):
                values[name] = proxy.from_column(columns[name])
            else:
                values[name] = np.full(len(lon), np.nan)
        # A projection such as UTM has no image of the far side of the Earth.
        km = np.nan_to_num(self.projection.to_km(lon, lat), nan=_FAR_KM, posinf=_FAR_KM)
        return Covariates.of(km, values, self.proxies)

    def _with_vs30(self, at: Covariates) -> Covariates:
        if self.vs30 is None or np.isfinite(at.proxies[VS30]).all():
            return at
        estimate = self._ln_vs30(at)
        return at.with_vs30(np.where(estimate.uncovered, np.nan, estimate.mean), estimate.variance)

    def _ln_vs30(self, at: Covariates) -> Estimate:
        if self.vs30 is None:
            raise InputError("These site terms have no Vs30 map: give the stations' vs30.")
        return self._predictor(VS30).estimate(at)

    @cached_property
    def _typical_km(self) -> float | None:
        """The range whose waves need the least reweighting to serve every IMT."""
        variograms = (surface.variogram for surface in self.surfaces.values())
        ranges = [variogram.range_km for variogram in variograms if variogram.partial_sill]
        return (min(ranges) * max(ranges) ** 2) ** (1 / 3) if ranges else None

    @cached_property
    def _predictors(self) -> dict[str, "SurfacePredictor"]:
        return {}

    def _predictor(self, name: str) -> "SurfacePredictor":
        """Each holds a stations × stations factor, so only as many are kept as fit a budget."""
        from oq_nonergodic.models.site_terms.predictor import SurfacePredictor

        if name in self._predictors:
            return self._predictors[name]
        if name == VS30 and self.vs30:
            predictor = SurfacePredictor(self.vs30, self._as_measured)
        else:
            predictor = SurfacePredictor(
                self.surfaces[name], self.station_covariates, self._typical_km
            )
        if sum(kept.kriging.nbytes for kept in self._predictors.values()) < _KEPT_BYTES:
            self._predictors[name] = predictor
        return predictor


def notice_fallbacks(uncovered: int, remote: int, sites: int, which: str = "sites") -> None:
    for count, reason in (
        (uncovered, "have no proxy value (outside its map, or in a class that no station has)"),
        (remote, "are too far from every station"),
    ):
        if count:
            notice(
                f"{count:,} of {sites:,} {which} {reason}, and fall back to the "
                "regional mean site term and its full variance."
            )
