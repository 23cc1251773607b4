"""Plots the curves that job.ini exports."""

from oq_nonergodic.report.hazard_curves import Comparison, plot_hazard_curves

SITES = {
    "CLC": "Station CLC, China Lake",
    "Town": "Ridgecrest town, no station",
    "ISA": "Station ISA, Lake Isabella",
}
COMPARISON = Comparison(
    title="Hazard near Ridgecrest, California",
    ergodic="Boore et al. 2014 (ergodic)",
    non_ergodic="Non-ergodic, one branch",
    results="results",
)

plot_hazard_curves(COMPARISON, SITES, ["PGA", "SA(1.0)"], "hazard_curves.png")
