"""The small synthetic files that the manual's examples name, in central Italy."""

import json
import shutil
from dataclasses import replace

import fiona
import numpy as np

from oq_nonergodic import fit_gp, read_flatfile, save
from oq_nonergodic.common.resources import shipped_folder
from tests import jobs, site_term_data, synthetic, zoned
from tests.site_term_data import write_table

IMTS = ("PGA", "SA(0.2)", "SA(0.5)", "SA(1.0)", "SA(3.0)")
NETWORK = {"events": 20, "stations": 40, "per_event": 25, "side_km": 120.0}
GSIM = jobs.gsim_text("NonErgodicGP", model_file="region.hdf5")


def write_inputs(folder):
    _write_records(folder)
    _write_site_terms(folder)
    _write_jobs(folder)
    zoned.write_geojson(folder / "zones.geojson", {"Emilia": [zoned.box(12.0, 41.5, 13.1, 43.5)]})
    later = synthetic.network(10, 1, 1, side_km=80, seed=4)
    own = later.records({imt: np.random.default_rng(0).normal(0.4, 0.3, 10) for imt in IMTS[:2]})
    names = {"event_id": np.char.add("my", own["event_id"]), "station_id": np.full(10, "DAM")}
    synthetic.write_flatfile(replace(own, columns=own.columns | names), folder / "my_site.csv")
    model = fit_gp(read_flatfile(folder / "flatfile.csv"), workers=1)
    save(model, folder / "region.hdf5")


def _write_records(folder):
    records, network = synthetic.flatfile(IMTS, **NETWORK), synthetic.network(**NETWORK)
    synthetic.write_flatfile(records, folder / "flatfile.csv")
    scenarios = {name: v[:5] for name, v in records.columns.items() if not name.endswith("_id")}
    write_table(folder / "scenarios.csv", scenarios)
    residuals = {name: records[name] for name in ("event_id", "station_lon", "station_lat")}
    for imt in IMTS:
        total = np.log(records.motions[imt]) - network.ln_median(imt)
        by_event = total.reshape(NETWORK["events"], -1)
        residuals[imt] = (by_event - by_event.mean(axis=1, keepdims=True)).ravel()
    write_table(folder / "residuals.csv", residuals)


def _write_site_terms(folder):
    def vs30(km):
        return 500 + 150 * site_term_data.chequers(km)

    stations = site_term_data.stations(60, trend=lambda km: -0.8 * np.log(vs30(km) / 800))
    write_table(folder / "terms.csv", stations.columns)
    site_term_data.write_raster(folder / "vs30.tif", stations.plane, vs30)
    units = site_term_data.write_lithology(folder / "units.geojson", stations.plane, "CODE")
    schema = {"geometry": "Polygon", "properties": {"CODE": "str"}}
    with fiona.open(folder / "units.gpkg", "w", "GPKG", schema, "EPSG:4326") as file:
        file.writerecords(map(fiona.Feature.from_dict, json.loads(units.read_text())["features"]))
    (folder / "amplification.csv").write_text(
        '#,,"vs30_ref=760"\nampcode,PGA,sigma_PGA\nA,1.3,0.3\n'
    )


def _write_jobs(folder):
    """`job.ini` is a scenario with stations. The others are what recipes are added to."""
    demo = shipped_folder("demo_jobs") / "scenario_damage"
    for name in ("exposure.xml", "exposure.csv", "fragility.xml", "stations.csv"):
        shutil.copy(demo / name, folder)
    (folder / "damage.ini").write_text(
        "[general]\nexposure_file = exposure.xml\nstructural_fragility_file = fragility.xml\n"
    )
    jobs.write_job(folder, GSIM).rename(folder / "classical.ini")
    (folder / "coded.csv").write_text("lon,lat,vs30,ampcode\n13.1,42.6,760,A\n")
    jobs.write_job(folder, GSIM, site_model_file="coded.csv").rename(folder / "amplified.ini")
    scenario = {"mode": "scenario", "imts": ("PGA", "SA(0.3)", "SA(1.0)")}
    jobs.write_job(folder, GSIM, **scenario).rename(folder / "scenario.ini")
    jobs.write_job(
        folder,
        GSIM,
        **scenario,
        site_model_file=None,
        reference_vs30_value=500,
        exposure_file="exposure.xml",
        station_data_file="stations.csv",
    )
    shutil.copy(demo / "rupture.xml", folder)
    damage = (folder / "job.ini").read_text().replace("= scenario", "= scenario_damage")
    (folder / "damage_job.ini").write_text(f"{damage}structural_fragility_file = fragility.xml\n")
