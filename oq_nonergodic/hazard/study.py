"""The result of a hazard study."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from oq_nonergodic.common import display
from oq_nonergodic.common import imts as imt_names
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.common.figures import COLOURS, ERGODIC, MODEL, PeriodAxis, log_scale
from oq_nonergodic.hazard.origins import Origins
from oq_nonergodic.hazard.plan import CURVES, JOB_LEVELS, Plan
from oq_nonergodic.hazard.sites import CHANGES, SHARES, SiteHazard
from oq_nonergodic.models.ground_motion import GroundMotionModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

TABLES = ("spectra", "curves", "changes")


@dataclass(frozen=True, eq=False)
class StudySites:
    """In the engine's order. `name` is the job's `custom_site_id`."""

    # Up to this many, each gets its own part of the page. More get maps.
    FEW: ClassVar[int] = 6

    lon: Array
    lat: Array
    vs30: Array
    name: Array | None

    __repr__ = display.fields_repr

    def __len__(self) -> int:
        return len(self.lon)

    def title(self, site: int) -> str:
        place = f"{self.lon[site]:.4g}, {self.lat[site]:.4g}"
        return place if self.name is None else f"{self.name[site]} ({place})"


@dataclass(frozen=True, eq=False)
class Study:
    """A job's own hazard beside the non-ergodic one. Every array starts with sites × IMTs.

    `curves` goes on with `CURVES` × `levels`, in probabilities. `motions` (`CURVES`, in g or cm/s),
    `changes` (`CHANGES`, in ln units) and `shares` (`SHARES`) go on with those × return periods.
    A motion is 0 where the hazard never reaches its return period, and NaN far past the levels.
    """

    sites: StudySites
    imts: tuple[str, ...]
    levels: Array
    return_periods: tuple[int, ...]
    investigation_time: float
    curves: Array
    motions: Array
    changes: Array
    shares: Array
    site_terms: Array
    origins: dict[tuple[int, str], Origins]
    models: tuple[GroundMotionModel, ...]
    about: dict[str, Any]
    inputs: tuple[str, ...]
    files: tuple[Path, ...] = ()

    @classmethod
    def of(
        cls,
        plans: Sequence[Plan],
        sites: StudySites,
        hazards: Sequence[SiteHazard],
        times: tuple[tuple[int, ...], float],
        models: tuple[GroundMotionModel, ...],
        about: dict[str, Any],
        inputs: tuple[str, ...],
    ) -> "Study":
        """`times` are the return periods and the investigation time."""
        imts, found = imt_names.ordered(plan.imt for plan in plans), {}
        for hazard in hazards:
            found[hazard.site, hazard.imt] = hazard

        def gathered(name: str) -> Array:
            return np.array([[getattr(found[s, i], name) for i in imts] for s in range(len(sites))])

        levels = {plan.imt: plan.levels[JOB_LEVELS] for plan in plans}
        motions = gathered("motions")
        if past := np.isnan(motions).any(axis=(1, 2, 3)).sum():
            notice(
                f"At {display.counted(int(past), 'site')}, some motions lie far above the job's "
                "highest level and are left empty: add higher levels."
            )
        return cls(
            sites, imts, np.array([levels[imt] for imt in imts]), *times,
            gathered("curves")[..., JOB_LEVELS], motions,
            gathered("changes"), gathered("shares"), gathered("site_term"),
            {key: hazard.origins for key, hazard in found.items() if hazard.origins},
            models, about, inputs,
        )  # fmt: skip

    def __repr__(self) -> str:
        years = f"{' and '.join(map(str, self.return_periods))} years"
        sites = display.counted(len(self.sites), "site")
        return display.short_repr(self, sites, display.listed(self.imts), years)

    def motion(self, name: str) -> Array:
        """Sites × IMTs × return periods, for one of `CURVES`. NaN where there is none."""
        values = self.motions[:, :, CURVES.index(name)]
        return np.where(values > 0, values, np.nan)

    def band_with_records(self, count: int) -> Array:
        """q84 / q16, as it is expected to be once `count` earthquakes are recorded at each site.

        Only the site term is taken to be learnt, from records that scatter by the aleatory σ.
        """
        variance, covariance = np.moveaxis(self.site_terms, -1, 0)
        learnt = covariance**2 * count / (variance * count + self._scatter)
        half_width = np.log(self.motion("q84") / self.motion("q16")) / 2
        return np.asarray(np.exp(2 * np.sqrt(np.maximum(half_width**2 - learnt[..., None], 0))))

    def columns(self, table: str) -> dict[str, Array]:
        """One of `TABLES`."""
        if table not in TABLES:
            raise InputError(f"A study has no table {table!r}: choose from {', '.join(TABLES)}.")
        names, values = {
            "spectra": (CURVES, self.motions),
            "curves": (CURVES, self.curves),
            "changes": (CHANGES + SHARES, np.concatenate([self.changes, self.shares], axis=2)),
        }[table]
        site, imt, last = np.indices(values[:, :, 0].shape).reshape(3, -1)
        columns = {"lon": self.sites.lon[site], "lat": self.sites.lat[site]}
        columns["imt"] = np.array(self.imts)[imt]
        if table == "curves":
            columns["level"] = self.levels[imt, last]
        else:
            columns["return_period"] = np.array(self.return_periods)[last]
        columns |= {name: values[:, :, i].ravel() for i, name in enumerate(names)}
        return columns if self.sites.name is None else columns | {"site": self.sites.name[site]}

    def to_frame(self, table: str = "spectra") -> "DataFrame":
        """What `spectra.csv`, `curves.csv` or `changes.csv` holds."""
        return display.frame(self.columns(table))

    def plot(
        self, ax: "Axes | None" = None, site: int = 0, return_period: int | None = None
    ) -> "Axes":
        """A site's uniform hazard spectrum and bands, by default at the first return period."""
        at = self._checked(site), slice(None), self._period(return_period)
        ax, years = display.axes(ax), self.return_periods[at[-1]]
        # PGV is in other units.
        shown = [m for m, imt in enumerate(self.imts) if imt != "PGV"] or [0]
        of = {name: self.motion(name)[at][shown] for name in CURVES}
        axis = PeriodAxis(ax, [self.imts[m] for m in shown])
        axis.band(of["q05"], of["q95"], MODEL)
        axis.band(of["q16"], of["q84"], MODEL)
        axis.line(of["ergodic"], ERGODIC, "ergodic", ls="--")
        axis.line(of["mean"], MODEL, "non-ergodic mean")
        ax.set(title=f"{years:,} years", ylabel=f"Motion ({units(self.imts[shown[0]])})")
        ax.set_ylim(bottom=0)
        return self._with_legend(ax)

    def plot_curves(
        self, ax: "Axes | None" = None, site: int = 0, imt: str | None = None
    ) -> "Axes":
        """A site's hazard curves with their bands, as annual rates."""
        ax, m = display.axes(ax), self.imts.index(imt_names.chosen(imt, self.imts))
        curves = np.clip(self.curves[self._checked(site), m], 1e-30, 1 - 1e-12)
        of = dict(zip(CURVES, -np.log1p(-curves) / self.investigation_time, strict=True))
        levels, rates = self.levels[m], 1 / np.array(self.return_periods)
        for low, high in (("q05", "q95"), ("q16", "q84")):
            ax.fill_between(levels, of[low], of[high], color=MODEL, alpha=0.2, lw=0)
        ax.plot(levels, of["ergodic"], color=ERGODIC, ls="--", label="ergodic")
        ax.plot(levels, of["mean"], color=MODEL, label="non-ergodic mean")
        for years, rate in zip(self.return_periods, rates, strict=True):
            ax.axhline(rate, color="black", lw=0.5, ls=":")
            ax.text(levels[0] * 1.05, rate * 1.1, f"{years:,} years", fontsize="x-small")
        ax.set(xlim=levels[[0, -1]], ylim=(rates.min() / 50, rates.max() * 50))
        ax.set(xlabel=f"{self.imts[m]} ({units(self.imts[m])})", ylabel="Annual rate of exceedance")
        log_scale(ax, "x")
        log_scale(ax, "y")
        return self._with_legend(ax)

    def plot_changes(
        self, ax: "Axes | None" = None, site: int = 0, return_period: int | None = None
    ) -> "Axes":
        """Why a site's mean differs from the ergodic result, by cause."""
        period, site, ax = self._period(return_period), self._checked(site), display.axes(ax)
        changes, x = np.nan_to_num(self.changes[site, :, :, period]).T, np.arange(len(self.imts))
        above, below = np.zeros((2, len(x)))
        for name, change, colour in zip(CHANGES, changes, COLOURS, strict=False):
            start = np.where(change > 0, above, below)
            ax.bar(x, change, 0.6, start, color=colour, label=name.replace("sigma", "σ"))
            above, below = above + np.maximum(change, 0), below + np.minimum(change, 0)
        ax.plot(x, changes.sum(axis=0), "D", color="black", mec="white", ms=6, label="together")
        ax.axhline(0, color="black", lw=0.8)
        step = len(x) // 14 + 1
        ax.set_xticks(
            x[::step], [imt.strip("SA()") if "(" in imt else imt for imt in self.imts[::step]]
        )
        # The same at every return period.
        every = np.nan_to_num(self.changes[site])
        low, high = np.minimum(every, 0).sum(axis=1).min(), np.maximum(every, 0).sum(axis=1).max()
        factors = np.array([1.05, 1.1, 1.2] if high - low < 0.4 else [1.2, 1.5, 2, 3, 5, 10])
        ticks = np.r_[1 / factors, 1, factors]
        ax.set_yticks(np.log(ticks), [f"×{factor:.2f}" for factor in ticks])
        ax.set(xlim=(-0.9, len(x) - 0.1), ylim=(low - 0.06, high + 0.06), xlabel="Period (s)")
        ax.set(
            title=f"{self.return_periods[period]:,} years", ylabel="Factor on the ergodic motion"
        )
        ax.legend(ncols=3, fontsize="small")
        return ax

    def _period(self, years: int | None) -> int:
        if years and years not in self.return_periods:
            raise InputError(f"The study's return periods are {self.return_periods}: choose one.")
        return self.return_periods.index(years) if years else 0

    def _with_legend(self, ax: "Axes") -> "Axes":
        for label, alpha in (("16 to 84%", 0.36), ("5 to 95%", 0.2)):
            ax.fill_between([], [], color=MODEL, alpha=alpha, lw=0, label=label)
        ax.legend(fontsize="small")
        return ax

    def _checked(self, site: int) -> int:
        if site not in range(len(self.sites)):
            raise InputError(f"There is no site {site!r}: they go from 0 to {len(self.sites) - 1}.")
        return site

    @cached_property
    def _scatter(self) -> Array:
        """The largest of the models' aleatory variances, by IMT."""
        return np.max([[m.aleatory_sigma(imt) ** 2 for imt in self.imts] for m in self.models], 0)


def units(imt: str) -> str:
    return "cm/s" if imt == "PGV" else "g"
