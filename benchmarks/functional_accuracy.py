"""The functional model on the Italian data: validation, the 2012 main shocks, and its moments.

An argument names a folder for the plots.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

from benchmarks.measure import DATA
from oq_nonergodic.api import fit_mixed, read_flatfile
from oq_nonergodic.calibration.functional.decomposition import decompose
from oq_nonergodic.calibration.functional.fit import Smoothed, fit_functional
from oq_nonergodic.calibration.functional.options import FunctionalOptions
from oq_nonergodic.calibration.functional.validation import METHODS, cross_validate_stations
from oq_nonergodic.calibration.training import Training
from oq_nonergodic.common.errors import Notice
from oq_nonergodic.models.functional.depth import boxplot, share_deeper
from oq_nonergodic.models.scenarios import Scenarios
from oq_nonergodic.models.zones import Zones
from oq_nonergodic.report.spectra import BoxplotPanel, plot_boxplots
from oq_nonergodic.simulation.components import Shaking
from oq_nonergodic.simulation.conditioning import ConditionedField, StationResiduals
from oq_nonergodic.simulation.functional.fields import FunctionalFields
from oq_nonergodic.simulation.functional.layout import StationLinks
from oq_nonergodic.simulation.functional.posterior import TermPosterior
from oq_nonergodic.simulation.functional.terms import summed, systematic_term
from oq_nonergodic.simulation.vecchia import Places
from tests import spectra

MAIN_SHOCKS = {"IT-2012-0008": "20 May, Mw 6.1", "IT-2012-0011": "29 May, Mw 5.9"}
PO_PLAIN, EMILIA = (9.5, 44.3, 12.5, 45.7), (10.4, 44.6, 11.8, 45.1)
OPTIONS = FunctionalOptions()
warnings.simplefilter("ignore", Notice)


def on_the_plain(records):
    west, south, east, north = PO_PLAIN
    lon, lat = records["station_lon"], records["station_lat"]
    return (west <= lon) & (lon <= east) & (south <= lat) & (lat <= north)


def validation(label, residuals, methods):
    summary = cross_validate_stations(residuals, OPTIONS, 9, methods, workers=1).summary()
    print(f"\n{label}: {summary['stations']} stations, spread {summary['curves_sd_ln']:.3f}")
    for name, scores in summary["methods"].items():
        shown = (f"{key} {value:.3f}" for key, value in scores.items() if key != "stations_outside")
        print(f"  {name:<14}", *shown, sep="  ", flush=True)


def draws_of(model, residual, places, tau, phi, count):
    """Of ln motion less the GSIM's median: IMTs × rows × draws."""
    fields, shaking = FunctionalFields(model, residual), Shaking(model.imts, places, phi)
    components = [*fields.within_event(shaking), fields.between_event(shaking, tau)]
    drawn = ConditionedField(components, StationResiduals.none()).fields(
        np.random.default_rng(0), count
    )
    return drawn.mean[:, :, None] + drawn.deviations


def main_shocks(records, plots):
    """Equation 7 at the Po Plain stations, with nothing of the two earthquakes in any fit."""
    import shapely

    left_out = np.isin(records["event_id"], list(MAIN_SHOCKS))
    training, mixed = Training.of(records.take(~left_out)), fit_mixed(records.take(~left_out))
    zone = Zones.of(["Emilia"], [shapely.MultiPolygon([shapely.box(*EMILIA)])])
    site_terms, zone_terms = (fit_functional(decompose(training, z), OPTIONS) for z in (None, zone))
    print("\nThe 2012 main shocks, left out")
    for event, title in MAIN_SHOCKS.items():
        recorded = records.take((records["event_id"] == event) & on_the_plain(records))
        places = Places.of(recorded["station_lon"], recorded["station_lat"])
        observed = np.log([recorded.motions[imt] for imt in mixed.imts])
        ours, ergodic = (mixed.predict(Scenarios.of(recorded), site_term=s) for s in (True, False))
        ergodic_phi = np.hypot(ergodic.phi, _phi_s2s(mixed))
        cases = {
            "ergodic, site terms": (site_terms, "gsim", ergodic, ergodic_phi),
            "ergodic, Emilia zone": (zone_terms, "gsim", ergodic, ergodic_phi),
            "mixed-effects GSIM": (site_terms, "total", ours, ours.total_phi),
        }
        for name, (model, residual, gsim, phi) in cases.items():
            draws = gsim.ln_median[:, :, None] + draws_of(
                model, residual, places, gsim.total_tau, phi, 1000
            )
            deeper = _compare(f"{title}, {name}", observed, draws, model.axis.weights)
            if plots and model is zone_terms:
                _plot(Path(plots, f"{event}.png"), model, recorded, observed, draws, deeper)


def _phi_s2s(mixed):
    return np.array([[mixed.estimates[imt].deviation("station")] for imt in mixed.imts])


def _compare(label, observed, draws, weights):
    low, high = np.quantile(draws, [0.025, 0.975], axis=2)
    covered = ((low <= observed) & (observed <= high))[np.isfinite(observed)].mean()
    deeper = np.array([share_deeper(y, draws[:, i].T, weights) for i, y in enumerate(observed.T)])
    error = observed - draws.mean(axis=2)
    print(
        f"  {label:<38}{len(deeper)} spectra  in the deepest 95% {np.mean(deeper <= 0.95):.3f}  "
        f"in the 95% band {covered:.3f}  bias {np.nanmean(error):+.2f}  "
        f"RMSE {np.sqrt(np.nanmean(error**2)):.3f}  σ {draws.std(axis=2).mean():.3f}"
    )
    return deeper


def _plot(path, model, recorded, observed, draws, deeper):
    panels = [
        BoxplotPanel(
            f"{recorded['station_id'][i]}: {deeper[i]:.0%} of draws are deeper",
            boxplot(draws[:, i].T, model.axis.weights),
            observed[:, i],
        )
        for i in np.argsort(deeper)[np.linspace(0, len(deeper) - 1, 6).astype(int)]
    ]
    plot_boxplots(model.imts, panels, str(path), "ln SA (g)")


def at_stations(model):
    stations, everything = model.systematic.stations, np.eye(len(model.imts))
    layout = StationLinks.of(
        TermPosterior(model.systematic, model.aleatory.covariance), stations.lon, stations.lat
    )
    term = systematic_term(layout, everything, np.arange(len(stations)))
    field = summed(Places.of(stations.lon, stations.lat), term)
    draws = field.mean()[:, :, None] + field.draw(np.random.default_rng(0), 100)
    error_sd = np.sqrt(np.diag(model.aleatory.covariance) / np.maximum(stations.records, 1))
    misfit = abs(draws - stations.curves.T[:, :, None]) / error_sd.T[:, :, None]
    misfit = misfit[np.isfinite(misfit)]
    print(
        f"\nDraws at the {len(stations)} stations, less their curves, in standard errors: RMS "
        f"{np.sqrt(np.mean(misfit**2)):.3f}; {np.mean(misfit < 1.96):.1%} within 1.96 and "
        f"{np.mean(misfit < 3):.1%} within 3"
    )


def moments(model, residuals):
    """Far from all stations, where the data's variance is all there is to go by."""
    smoothed, places = Smoothed(residuals, OPTIONS), Places.of([20.0], [35.0])
    within = smoothed.stations.stations.curves[residuals.station] + smoothed.aleatory.curves
    sd = np.sqrt(np.diag(model.aleatory.covariance))
    cases = {"aleatory": (sd, smoothed.aleatory.curves), "gsim": (model.phi, within)}
    for residual, (phi, curves) in cases.items():
        draws = draws_of(model, residual, places, 0 * phi[:, None], phi[:, None], 40_000)[:, 0]
        correlation = spectra.pairwise_correlation(curves)
        print(
            f"{'Aleatory' if residual == 'aleatory' else 'Both terms'}: σ off the model's by at "
            f"most {abs(draws.std(axis=1) / phi - 1).max():.1%}; correlation between periods off "
            f"the smoothed data's by at most {abs(np.corrcoef(draws) - correlation).max():.3f}"
        )


def main(plots=None):
    records = read_flatfile(DATA / "italy" / "flatfile.csv")
    residuals = decompose(Training.of(records))
    model = fit_functional(residuals, OPTIONS)
    at_stations(model)
    moments(model, residuals)
    main_shocks(records, plots)
    _, station, counts = np.unique(records["station_id"], return_inverse=True, return_counts=True)
    plain = records.take(on_the_plain(records) & (counts[station] >= 3))
    validation("The Po Plain", decompose(Training.of(plain)), tuple(METHODS))
    validation("Italy", residuals, ("log-period", "period"))


if __name__ == "__main__":
    main(*sys.argv[1:])
