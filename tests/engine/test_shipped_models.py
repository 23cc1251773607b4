"""The shipped Gaussian processes where hazard uses them: large earthquakes, near the source."""

import numpy as np
import pytest

import oq_nonergodic as ne
from oq_nonergodic.common.imts import period
from oq_nonergodic.common.resources import shipped_folder
from tests import jobs

pytestmark = pytest.mark.filterwarnings("ignore::oq_nonergodic.Notice")
LARGE = {"mag": 7.5, "mechanism": "NF", "rjb": 5.0, "vs30": 600.0}
# L'Aquila, Irpinia and far from data; Wellington, Christchurch and far from data.
PLACES = {
    "NonErgodicItaly": [(13.4, 42.35), (15.3, 40.8), (2.0, 48.0)],
    "NonErgodicNewZealand": [(174.8, -41.3), (172.6, -43.5), (160.0, -35.0)],
}


def at(places, **changes):
    lon, lat = np.transpose(places)
    sites = {"station_lon": lon, "station_lat": lat}
    return LARGE | sites | {"event_lon": lon, "event_lat": lat + 0.045} | changes


@pytest.mark.parametrize("name", PLACES)
def test_the_spectrum_of_a_large_earthquake_could_be_signed(name):
    model = ne.load(name)
    imts = [imt for imt in model.imts if imt != "PGV"]
    found = model.predict(at(PLACES[name]), imts)
    x, y = np.log([period(imt) for imt in imts[1:]]), found.ln_median[1:]
    share = ((x[1:-1] - x[:-2]) / (x[2:] - x[:-2]))[:, None]
    kinks = np.abs(y[1:-1] - (1 - share) * y[:-2] - share * y[2:])[x[1:-1] >= np.log(0.1)]
    # New Zealand's periods are up to 1.5 times apart, so a broad peak stands further off the line.
    assert name != "NonErgodicItaly" or kinks.max() < 0.06
    assert np.exp(y.max(axis=0) - found.ln_median[0]).max() < 3.2
    assert found.tau.min() > 0.18


def test_far_from_data_soft_soil_is_as_nonlinear_as_published_models_have_it():
    rows = at(PLACES["NonErgodicItaly"][2:], vs30=[200.0, 760.0])
    rows = {name: np.broadcast_to(values, 2) for name, values in rows.items()}
    soft, rock = ne.load("NonErgodicItaly").predict(rows, "PGA").ln_median[0]
    # The least and the greatest of the nonlinear crustal members, in the engine.
    assert 0.81 < np.exp(soft - rock) < 1.19


def test_drawn_site_terms_go_together_between_periods_as_well_recorded_stations_do():
    model, imts = ne.load("NonErgodicItaly"), ["SA(0.2)", "SA(2.0)"]
    busy = model.dataset.station_counts() >= 10
    observed = np.corrcoef([model.residuals[imt].site_term[busy] for imt in imts])[0, 1]
    rows = at([(lon, lat) for lon in range(-4, 2) for lat in range(44, 50)], mag=5.0, vs30=500.0)
    drawn = np.hstack(
        [
            model.predict(rows, imts, sample=k).ln_median
            - model.predict(rows, imts, sample=k, site_term=False).ln_median
            for k in range(20)
        ]
    )
    assert np.corrcoef(drawn)[0, 1] == pytest.approx(observed, abs=0.15)


def test_both_new_zealand_models_run_in_one_logic_tree(run_job, tmp_path):
    slab = jobs.point_source(174.9, -41.0, ((6.5, 0.01),)).replace('"point"', '"deep"')
    slab = slab.replace(">15<", ">120<").replace('depth="8"', 'depth="70"')
    sources = {jobs.REGION: [jobs.point_source(174.7, -41.2)], "Subduction IntraSlab": [slab]}
    names = ("NonErgodicNewZealand", "NonErgodicNewZealandSlab")
    sites, imts = [(174.78, -41.29, 400.0)], ("PGA", "PGV")

    def curves(regions):
        gsims = {region: [name] for region, name in zip(sources, names, strict=True)}
        own = {region: sources[region] for region in regions}
        job = jobs.write_job(tmp_path, gsims, sites=sites, imts=imts, sources=own)
        return run_job(job).mean_curves()

    crustal, deep = (curves([region]) for region in sources)
    assert crustal.min() > 0 and deep.min() > 0
    np.testing.assert_allclose(curves(sources), 1 - (1 - crustal) * (1 - deep), rtol=1e-4)


def test_the_tables_keep_to_their_sizes():
    sizes = [path.stat().st_size for path in shipped_folder("gsim_tables").rglob("*.hdf5")]
    assert max(sizes) < 15e6 and sum(sizes) < 70e6
