"""A long rupture takes its terms at its centre, in every calculator."""

from dataclasses import replace

import numpy as np
import pytest

from oq_nonergodic import api
from oq_nonergodic.store.model_file import save
from tests import jobs

SITE = [(13.1, 42.7, 500.0)]
WEST, EAST, LAT = 12.4, 13.6, 42.5  # 98 km


@pytest.fixture(scope="module")
def gsims(run_job, tmp_path_factory):
    """One model, with its terms at the centre and, as in released files, at the hypocentre."""
    folder, model = tmp_path_factory.mktemp("centres"), api.load("NonErgodicItaly@1")
    model = replace(model, functional=None, site_terms=None)
    texts = []
    for at_centre in (True, False):
        save(replace(model, terms_at_rupture_centre=at_centre), folder / f"{at_centre}.hdf5")
        texts.append(jobs.gsim_text("NonErgodicGP", model_file=folder / f"{at_centre}.hdf5"))
    return texts


def plane(west=WEST, east=EAST):
    corners = [("topLeft", west, 42.55, 0), ("topRight", east, 42.55, 0)]
    corners += [("bottomLeft", west, 42.45, 14), ("bottomRight", east, 42.45, 14)]
    return "<planarSurface>{}</planarSurface>".format(
        "".join(f'<{name} lon="{x}" lat="{y}" depth="{z}"/>' for name, x, y, z in corners)
    )


FAULT = (
    f"<simpleFaultGeometry><gml:LineString><gml:posList>{WEST} 42.55 {EAST} 42.55</gml:posList>"
    "</gml:LineString><dip>51.5</dip><upperSeismoDepth>0</upperSeismoDepth>"
    "<lowerSeismoDepth>14</lowerSeismoDepth></simpleFaultGeometry>"
)
SURFACES = {
    "singlePlaneRupture": plane(),
    "multiPlanesRupture": plane(east=12.6) + plane(west=12.6),
    "simpleFaultRupture": FAULT,
}


def rupture(kind, lon, attributes=""):
    return (
        f"<{kind} {attributes}><magnitude>7.3</magnitude><rake>-90</rake>"
        f'<hypocenter lon="{lon}" lat="{LAT}" depth="8"/>{SURFACES[kind]}</{kind}>'
    )


def scenario_median(run_job, folder, gsim, kind, lon):
    job = jobs.write_job(folder, gsim, "scenario", SITE, truncation_level=0, rupture_mesh_spacing=1)
    (folder / "rupture.xml").write_text(jobs._NRML.format(rupture(kind, lon)))
    return run_job(job).fields()[0, 0, 0]


@pytest.mark.parametrize("kind", SURFACES)
def test_a_scenario_has_the_terms_of_its_middle_wherever_it_starts(run_job, gsims, tmp_path, kind):
    at_centre, at_hypocentre = gsims
    middle = scenario_median(run_job, tmp_path, at_hypocentre, kind, 13.0)

    for lon in (12.45, 13.55):
        median = scenario_median(run_job, tmp_path, at_centre, kind, lon)
        assert median == pytest.approx(middle, rel=0.01)
    assert abs(scenario_median(run_job, tmp_path, at_hypocentre, kind, 12.45) / middle - 1) > 0.03


@pytest.mark.parametrize("mode", ["disaggregation", "event_based"])
def test_hazard_does_not_depend_on_where_a_rupture_starts(run_job, gsims, tmp_path, mode):
    """Disaggregation starts with a classical calculation."""

    def results(gsim, lon):
        ruptures = rupture("singlePlaneRupture", lon, 'probs_occur="0.98 0.02"')
        source = (
            f'<nonParametricSeismicSource id="long" name="long" tectonicRegion="{jobs.REGION}">'
            f"\n{ruptures}</nonParametricSeismicSource>"
        )
        job = jobs.write_job(tmp_path, gsim, mode, SITE, sources=[source])
        sources = tmp_path / "sources.xml"
        sources.write_text(sources.read_text().replace('"test"', '"test" investigation_time="1"'))
        result = run_job(job)
        if mode == "event_based":
            return result.fields().ravel()
        with result.open() as store:
            return np.r_[store["hcurves-rlzs"][:].ravel(), store["disagg-rlzs/Mag"][:].ravel()]

    at_centre, at_hypocentre = gsims
    middle = results(at_hypocentre, 13.0)

    np.testing.assert_allclose(results(at_centre, 12.45), middle, rtol=0.01)
    assert not np.allclose(results(at_hypocentre, 12.45), middle, rtol=0.02)


@pytest.mark.parametrize("mode", ["classical", "event_based"])
def test_point_sources_keep_their_hypocentre(run_job, gsims, tmp_path, mode):
    """This one's large rupture slides down its dip, away from the hypocentre."""
    source = jobs.point_source(rates=((6.5, 0.02),), scaling="WC1994").replace(
        'depth="8"', 'depth="1"'
    )
    results = [run_job(jobs.write_job(tmp_path, g, mode, SITE, sources=[source])) for g in gsims]

    first, second = (r.curves() if mode == "classical" else r.fields() for r in results)
    assert first.max() > 0
    np.testing.assert_allclose(first, second, rtol=1e-6)


def test_a_backbone_still_sees_the_hypocentre(run_job, fitted, tmp_path):
    model = replace(api.load(fitted("mixed", "AkkarEtAlRhyp2014")), terms_at_rupture_centre=True)
    save(model, tmp_path / "m.hdf5")
    gsim = jobs.gsim_text("NonErgodicMixedEffects", model_file="m.hdf5")
    row = {"mag": 7.3, "rake": -90, "event_lon": 12.45, "event_lat": LAT, "event_depth": 8}
    row |= {"station_lon": 13.1, "station_lat": 42.7, "vs30": 500, "rjb": 16.5}

    median = scenario_median(run_job, tmp_path, gsim, "singlePlaneRupture", 12.45)

    expected = model.predict(row | {"rupture_lon": 13.0, "rupture_lat": LAT}, "PGA").ln_median
    assert np.log(median) == pytest.approx(expected.item(), abs=0.005)
