"""`simulate` on small stand-ins for real jobs, beside the stock engine wherever that runs them."""

import csv
import json
import shutil

import numpy as np
import pytest

from oq_nonergodic import InputError, Notice, simulate
from tests import jobs

pytestmark = [
    pytest.mark.usefixtures("run_job"),
    pytest.mark.filterwarnings("ignore::oq_nonergodic.Notice"),
]
ITA18 = "LanzanoEtAl2019_RJB_OMO"


@pytest.fixture
def case(data, tmp_path):
    """A copy of a job, with some text replaced in all its files."""

    def copy(name, job="job.ini", **replaced):
        (tmp_path / name).mkdir(exist_ok=True)
        for path in (data.parent / "cases" / name).iterdir():
            text = path.read_text()
            for old, new in replaced.items():
                text = text.replace(old, new)
            (tmp_path / name / path.name).write_text(text)
        return tmp_path / name / job

    return copy


def table(path):
    return list(csv.DictReader(line for line in path.read_text().splitlines() if line[0] != "#"))


def medians(job):
    return np.exp(simulate(job).ln_median)


def engine_medians(run_job, job, **overrides):
    """IMTs × sites, by longitude."""
    result = run_job(job, **overrides)
    return result.fields()[:, np.argsort(result.sites["lon"]), 0]


def by_longitude(job):
    found = simulate(job)
    return np.exp(found.ln_median[:, np.argsort(found.lon)])


@pytest.mark.parametrize("named", ["", "JB2009"])
def test_a_station_with_pga_alone_informs_its_spectrum(case, named):
    job = case("pga_only_stations")
    if named:
        job.write_text(
            f"{job.read_text()}\nground_motion_correlation_model = {named}\n"
            "ground_motion_correlation_params = {'vs30_clustering': True}\n"
        )
    pga, short = medians(job)[:, 0]
    assert pga == pytest.approx(1.0, rel=1e-4) and 1.1 < short < 1.45


def test_an_asset_beside_a_station_takes_its_row_and_the_engines_loss(case, cli, tmp_path):
    outcome = cli("simulate", case("asset_beside_station"), "-o", tmp_path / "out", "--run")
    assert outcome.status == 0, outcome.err
    assert float(table(tmp_path / "out" / "gmfs.csv")[0]["gmv_PGA"]) == pytest.approx(0.3, 1e-3)
    [losses] = (tmp_path / "out" / "follow_on").glob("aggrisk-*.csv")
    assert str(losses) in outcome.err
    assert float(table(losses)[0]["loss_value"]) == pytest.approx(150, rel=1e-3)


def test_a_file_of_stations_places_is_not_in_the_results_though_some_have_no_data(case):
    with pytest.warns(Notice, match="station_sites.csv describes the stations, so its 5 row"):
        assert simulate(case("station_rows_leak")).lon.tolist() == [13.45, 13.3, 13.6]


def test_channels_2_and_3_beside_a_vertical_are_the_horizontals(case):
    assert medians(case("channels_2_3_z"))[0, 0] == pytest.approx(0.2, rel=1e-4)


def test_a_shakemap_mechanism_stands_for_a_missing_rake(case):
    without, stated = (
        medians(case("shakemap_rake", f"normal_{name}.ini", NonErgodicItaly=ITA18))
        for name in ("no_rake", "rake")
    )
    strike_slip = medians(case("shakemap_rake", "unknown.ini", NonErgodicItaly=ITA18, ALL="SS"))
    assert (without == stated).all()
    # ITA18's coefficient of strike-slip faulting at PGA, in log10 units.
    assert np.log10(strike_slip / without) == pytest.approx(0.0860, abs=1e-3)


def test_an_unknown_mechanism_is_noticed_and_is_no_particular_one(case):
    def median(mech):
        return medians(case("shakemap_rake", "unknown.ini", NonErgodicItaly=ITA18, ALL=mech))

    with pytest.warns(Notice, match="mechanism of unknown.json is unknown"):
        unknown = median("ALL")
    assert unknown**3 == pytest.approx(median("SS") * median("NM") * median("RS"))


def boore_at(rjb, vs30):
    """The case's GSIM and magnitude, straight from hazardlib."""
    from openquake.hazardlib import contexts, valid

    maker = contexts.simple_cmaker([valid.gsim("BooreEtAl2014")], ["PGA"], mags=["6.20"])
    rows = maker.new_ctx(len(rjb))
    rows.mag, rows.rake, rows.rjb, rows.vs30 = 6.2, -90, rjb, vs30
    return maker.get_mean_stds([rows])[0, 0, 0]


@pytest.mark.parametrize("name", ["no_reference", "tapered", "two_strands"])
def test_any_shakemap_fault_has_the_distances_of_its_own_outline(case, name):
    from shapely import Point, Polygon

    job = case("shakemap_ruptures_refused", f"{name}.ini", ALL="NM")
    [rings] = json.loads(job.with_suffix(".json").read_text())["features"][0]["geometry"][
        "coordinates"
    ]
    found, km = simulate(job), 111.195 * np.array([np.cos(np.radians(42.4)), 1])
    rjb = [
        min(Polygon(np.array(ring)[:, :2] * km).distance(Point(km * site)) for ring in rings)
        for site in np.column_stack([found.lon, found.lat])
    ]
    assert found.ln_median[0] == pytest.approx(boore_at(rjb, [300, 500, 400]), abs=0.015)


def test_a_shakemap_point_gets_the_size_that_the_notice_states(case):
    with pytest.warns(Notice, match=r"a point, so the rupture is a plane of 18\.\d by 8\.\d km"):
        found = simulate(case("shakemap_ruptures_refused", "point.ini", ALL="SS"))
    assert found.ln_median.shape == (1, 3)


def test_a_hypocentre_off_its_rupture_gets_a_notice_and_no_raw_warning(case, cli, tmp_path):
    job = case("shakemap_ruptures_refused", "two_strands.ini")
    lines = cli("simulate", job, "-o", tmp_path / "out").err.splitlines()
    assert [line[:22] for line in lines if " hypocent" in line.lower()] == [
        "notice: The hypocentre"
    ]


@pytest.mark.parametrize(
    ("name", "job"),
    [
        ("csv_rupture_nonplanar", "job.ini"),
        ("csv_rupture_multi_trt", "job.ini"),
        ("sites_outnumber_site_model", "job.ini"),
        ("total_sigma_no_stations", "job.ini"),
        ("total_sigma_no_stations", "avgsa.ini"),
    ],
)
def test_a_job_that_the_engine_runs_has_its_medians(case, run_job, name, job):
    job = case(name, job, NonErgodicItaly=ITA18)
    assert by_longitude(job) == pytest.approx(engine_medians(run_job, job), rel=1e-4)


def test_the_ruptures_tectonic_type_picks_the_branch_set(case):
    job = case("csv_rupture_multi_trt", **{",Active Shallow Crust,": ",Volcanic,"})
    assert set(simulate(job).gsim) == {"[BindiEtAl2014Rjb]"}


def test_the_order_of_branches_changes_nothing_and_each_fields_branch_is_written(case, tmp_path):
    first, second = (
        simulate(case("one_field_tree", name, NonErgodicItaly=ITA18), tmp_path / "out")
        for name in ("job.ini", "job2.ini")
    )
    assert (first.motion == second.motion).all()
    [branch] = table(tmp_path / "out" / "branches.csv")
    assert branch == {"event_id": "0", "gsim": "[BooreEtAl2014]"}
    alone = medians(case("one_field_tree", NonErgodicItaly="BooreEtAl2014", **_ONE_GSIM))
    assert first.motion[:, :, 0] == pytest.approx(alone, rel=1e-6)


_ONE_GSIM = {"gsim_logic_tree_file = t1.xml": "gsim = BooreEtAl2014"}


def test_a_single_field_comes_from_the_heaviest_branch(tmp_path):
    names = ["AkkarEtAlRjb2014", "BindiEtAl2011", "BooreEtAl2014", "CauzziEtAl2014"]
    job = jobs.write_job(tmp_path, names, "scenario")
    text = (tmp_path / "tree.xml").read_text()
    for weight in (0.45, 0.1, 0.4, 0.05):
        text = text.replace(">0.25<", f">{weight}<", 1)
    (tmp_path / "tree.xml").write_text(text)
    assert simulate(job, fields=1).gsim.tolist() == ["[AkkarEtAlRjb2014]"]


def test_a_missing_site_column_is_named_with_its_gsim_and_file(case):
    message = "sites.csv has no column geology, which KothaEtAl2020ESHM20SlopeGeology needs"
    with pytest.raises(InputError, match=message):
        simulate(case("missing_site_column"))


def test_vs30_is_read_under_any_header_and_refused_in_km_per_s(case, tmp_path):
    job = case("site_vs30")
    with_unit = simulate(job, tmp_path / "out")
    assert [row["custom_site_id"] for row in table(tmp_path / "out" / "summary.csv")] == [*"abc"]
    assert [row["custom_site_id"] for row in table(tmp_path / "out" / "sites.csv")] == [*"abc"]
    shutil.copy(job.parent / "ok.csv", job.parent / "header.csv")
    assert (simulate(job).motion == with_unit.motion).all()
    shutil.copy(job.parent / "kms.csv", job.parent / "header.csv")
    with pytest.raises(InputError, match=r"header\.csv has a Vs30 of 0\.3, which looks like km/s"):
        simulate(job)
