"""Whatever scenario job the stock engine runs, `simulate` runs, with the same medians."""

import shutil

import numpy as np
import pytest

from oq_nonergodic import simulate
from oq_nonergodic.common.resources import shipped_folder
from tests import jobs

pytestmark = pytest.mark.filterwarnings("ignore::oq_nonergodic.Notice")
GSIMS = [
    "BooreEtAl2014", "AkkarEtAlRhyp2014", "ChiouYoungs2014", "LanzanoEtAl2019_RUP_OMO",
    "AbrahamsonEtAl2014", "CauzziEtAl2014",
]  # fmt: skip
_FAULT = (
    "<simpleFaultRupture><magnitude>{mag}</magnitude><rake>{rake}</rake>"
    '<hypocenter lon="13.38" lat="42.33" depth="6"/><simpleFaultGeometry><gml:LineString>'
    "<gml:posList>13.3 42.42 13.42 42.36 13.5 42.28</gml:posList></gml:LineString><dip>60</dip>"
    "<upperSeismoDepth>1</upperSeismoDepth><lowerSeismoDepth>13</lowerSeismoDepth>"
    "</simpleFaultGeometry></simpleFaultRupture>"
)


def rupture(rng, folder):
    mag, rake = rng.choice([5.2, 6.1, 7.0]), rng.choice([-90, 0, 90, 170])
    match rng.integers(3):
        case 0:
            jobs.write_rupture(folder / "rupture.xml", 13.4, 42.3, mag, rake)
        case 1:
            text = jobs._NRML.format(_FAULT.format(mag=mag, rake=rake))
            (folder / "rupture.xml").write_text(text)
        case _:
            given = {"lon": 13.4, "lat": 42.3, "dep": 9, "mag": float(mag), "rake": int(rake)}
            given |= {"dip": 50, "strike": 140} if rng.random() < 0.5 else {}
            return {"rupture_model_file": None, "rupture_dict": given}
    return {}


def places(rng, count):
    return np.round(rng.uniform((13.0, 41.9), (13.8, 42.7), (count, 2)), 4)


def sites(rng, folder):
    """The site model is there unless this removes it."""
    reference = {
        "site_model_file": None, "reference_vs30_value": 450, "reference_vs30_type": "inferred",
        "reference_depth_to_1pt0km_per_sec": 80, "reference_depth_to_2pt5km_per_sec": 1,
    }  # fmt: skip
    found = dict(reference) if rng.random() < 0.4 else {}
    listed = places(rng, rng.integers(1, 15))
    match rng.integers(5):
        case 0:
            found["sites"] = ", ".join(f"{lon} {lat}" for lon, lat in listed)
        case 1:
            region = "13.2 42.1, 13.7 42.1, 13.7 42.6, 13.2 42.6"
            found |= {"region": region, "region_grid_spacing": 12}
        case 2 | 3 as kind:
            for name in ("exposure.xml", "exposure.csv"):
                shutil.copy(shipped_folder("demo_jobs") / "scenario_damage" / name, folder)
            found |= {"exposure_file": "exposure.xml", "asset_hazard_distance": 60}
            # On a grid under an exposure, engine 3.25 computes without the site model's Vs30.
            found |= {"region_grid_spacing": 8} | reference if kind == 3 else {}
        case _:
            return {}
    return found


def stations(rng, folder, imts, has_site_model):
    recorded = imts[: rng.integers(1, len(imts) + 1)]
    header = ["STATION_ID,STATION_NAME,LONGITUDE,LATITUDE,STATION_TYPE"]
    header += [f"{imt}_VALUE,{imt}_LN_SIGMA" for imt in recorded]
    where = places(rng, rng.integers(1, 6))
    rows = [
        ",".join([f"s{k},s{k},{lon},{lat},seismic", *(["0.08,0.0"] * len(recorded))])
        for k, (lon, lat) in enumerate(where)
    ]
    (folder / "stations.csv").write_text("\n".join([",".join(header), *rows]))
    lines = (f"{lon},{lat},400,0,50,1\n" for lon, lat in where)
    (folder / "at_stations.csv").write_text(
        "lon,lat,vs30,vs30measured,z1pt0,z2pt5\n" + "".join(lines)
    )
    both = {"site_model_file": "sites.csv at_stations.csv"} if has_site_model else {}
    return {"station_data_file": "stations.csv"} | both


def varied_job(seed, folder):
    rng = np.random.default_rng(seed)
    names = rng.choice(GSIMS, rng.integers(1, 3), replace=False).tolist()
    gsim = names[0] if len(names) == 1 and rng.random() < 0.5 else names
    imts = ["PGA", "SA(0.3)", "SA(1.0)"][: rng.integers(1, 4)]
    model = [(*place, rng.choice([250.0, 500.0, 900.0])) for place in places(rng, 8)]
    settings = sites(rng, folder) | {"truncation_level": 0, "number_of_ground_motion_fields": 1}
    settings["maximum_distance"] = rng.choice([60, 200])
    conditioned = rng.random() < 0.3
    settings |= (
        stations(rng, folder, imts, "site_model_file" not in settings) if conditioned else {}
    )
    jobs.write_job(folder, gsim, "scenario", model, imts)
    settings |= rupture(rng, folder)
    kept = (folder / "rupture.xml").read_text()
    listed = settings.pop("sites", None)
    job = jobs.write_job(folder, gsim, "scenario", model, imts, **settings)
    job.write_text(job.read_text() + (f"sites = {listed}\n" if listed else ""))
    (folder / "rupture.xml").write_text(kept)
    return job, conditioned


@pytest.mark.filterwarnings("ignore::RuntimeWarning:openquake", "ignore::RuntimeWarning:numpy")
def test_seeded_jobs(run_job, tmp_path):
    compared = ran = 0
    for seed in range(70):
        (tmp_path / str(seed)).mkdir()
        job, conditioned = varied_job(seed, tmp_path / str(seed))
        try:
            result = run_job(job)
        except Exception:
            continue
        found, ran = simulate(job), ran + 1
        if conditioned:
            assert np.isfinite(found.ln_median).all(), seed
            continue
        # One field for each GSIM, and their weights are equal.
        with result.open() as store:
            table, every = store.read_df("gmf_data"), store["sitecol"].complete.array
        columns = [imt if imt in table else f"gmv_{m}" for m, imt in enumerate(found.imts)]
        table = table[table.sid.isin(every["sids"])]  # engine 3.24 also shakes empty grid cells
        means = np.log(table[columns]).groupby(table.sid).mean()
        shaken = every[np.searchsorted(every["sids"], means.index)]
        theirs, ours = (
            np.lexsort(np.round([lat, lon], 4))
            for lon, lat in ((shaken["lon"], shaken["lat"]), (found.lon, found.lat))
        )
        expected = means.to_numpy().T[:, theirs]
        np.testing.assert_allclose(found.ln_median[:, ours], expected, atol=0.01, err_msg=str(seed))
        compared += 1
    assert compared >= 30 and ran - compared >= 5
