"""Speed and memory of correlated fields: beside JB2009, with more sites, and on L'Aquila 2009.

The L'Aquila buildings and stations are those of Bodenmann et al. (BayesFrag), from the Da.D.O.
survey and ESM. The fragility is the demo's illustrative one, so the damage says nothing of 2009.
`--damage` also runs the stock `scenario_damage` on those fields.
"""

import csv
import json
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

from benchmarks.job_shapes import running
from benchmarks.measure import DATA, measure, show
from oq_nonergodic.common.output import write_csv
from oq_nonergodic.common.resources import shipped_folder
from tests import jobs

ITA18 = "LanzanoEtAl2019_RJB_OMO"
IMTS = ("PGA", "SA(0.3)", "SA(1.0)")
FIELDS = 100
LAQUILA_COLUMNS = {
    "PGA": "rotD50_logPGA",
    "SA(0.2)": "rotD50_logSAT0_200",
    "SA(0.3)": "rotD50_logSAT0_300",
    "SA(0.6)": "rotD50_logSAT0_600",
}


def scattered(count):
    lon, lat = np.random.default_rng(0).uniform(-0.5, 0.5, (2, count))
    return np.round(13 + lon, 5), np.round(42.5 + lat, 5)


def engine_fields(name, sites):
    """The engine's own `ground_motion_fields`, from the rupture to the motions.

    Every side starts cold at these sites: its factorisation or neighbour search is timed. Imports,
    reading the model file and loading compiled code are not. With no `name`, sites are independent.
    """
    from openquake.commonlib import oqvalidation  # noqa: F401  (which registers our models)
    from openquake.hazardlib import correlation, geo, imt, site, valid
    from openquake.hazardlib.calc.gmf import ground_motion_fields
    from openquake.hazardlib.source.rupture import build_planar

    rupture = build_planar(geo.Point(13.0, 42.5, 8.0), mag=6.0, rake=-90.0)
    parameters = {"JB2009": {"vs30_clustering": False}}.get(name, {"model_file": "NonErgodicItaly"})

    def work(count=sites):
        places = zip(*scattered(count), strict=True)
        collection = site.SiteCollection([site.Site(geo.Point(*p), vs30=500.0) for p in places])
        model = getattr(correlation, f"{name}CorrelationModel")(**parameters) if name else None
        imts = [imt.from_string(each) for each in IMTS]
        return lambda: len(
            ground_motion_fields(rupture, collection, imts, valid.gsim(ITA18), 3, FIELDS, model)
        )

    work(50)()  # loads the compiled code
    return work()


def simulation(job):
    """From reading the job to writing the fields."""
    from oq_nonergodic.cli.main import main

    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        from oq_nonergodic.engine.jobs.scenario_job import read_job

        small = read_job(scattered_job(Path(folder), 50))
        small.scenario.simulate(small.imts, 1, small.seed, 3.0)  # loads the compiled code

    def work():
        if main(["simulate", str(job), "-o", str(job.parent / "fields")]):
            raise SystemExit(f"{job} failed")

    return work


def stock_damage(job):
    jobs.start_engine(job.parent / "oqdata")

    def work():
        with jobs.run_job(job).open() as store:
            return store.read_df("risk_by_event")["dmg_3"].to_numpy()

    return work


def scattered_job(folder, sites):
    job = jobs.write_job(
        folder,
        ITA18,
        "scenario",
        [(*place, 500.0) for place in zip(*scattered(sites), strict=True)],
        IMTS,
        number_of_ground_motion_fields=FIELDS,
        ground_motion_correlation_model="LothBaker2013",
        station_data_file="stations.csv",
    )
    rng = np.random.default_rng(1)
    lon, lat = rng.uniform(-0.5, 0.5, (2, 60))
    motions = 0.015 / (0.05 + np.hypot(lon, lat)) * rng.lognormal(0, 0.4, (len(IMTS), 60))
    stations = {"LONGITUDE": 13 + lon, "LATITUDE": 42.5 + lat, "VS30": np.full(60, 500)}
    write_stations(folder, stations, dict(zip(IMTS, motions, strict=True)))
    return job


def write_stations(folder, columns, motions):
    for imt, values in motions.items():
        columns |= {f"{imt}_VALUE": values, f"{imt}_LN_SIGMA": np.zeros(len(values))}
    write_csv(folder / "stations.csv", list(columns), zip(*columns.values(), strict=True))


def laquila_jobs(folder, gsim="NonErgodicItaly"):
    """The job for `simulate`, with a site at each building, and the one for `scenario_damage`."""
    buildings, stations = (read_columns(name) for name in ("survey.csv", "stations.csv"))
    places = [buildings[name].astype(float) for name in ("Longitude", "Latitude", "vs30")]
    sites = {(round(x, 5), round(y, 5)): vs30 for x, y, vs30 in np.transpose(places).tolist()}
    job = jobs.write_job(
        folder,
        gsim,
        "scenario",
        [(*place, vs30) for place, vs30 in sites.items()],
        LAQUILA_COLUMNS,
        number_of_ground_motion_fields=FIELDS,
        maximum_distance=400,
        station_data_file="stations.csv",
    )
    write_rupture(folder / "rupture.xml")
    motions = {imt: np.exp(stations[name].astype(float)) for imt, name in LAQUILA_COLUMNS.items()}
    write_stations(
        folder, {k: stations[k] for k in ("id", "Longitude", "Latitude", "vs30")}, motions
    )
    demo = shipped_folder("demo_jobs") / "scenario_damage"
    shutil.copy(demo / "exposure.xml", folder)
    fragility = (demo / "fragility.xml").read_text().replace("SA(1.0)", "SA(0.6)")
    (folder / "fragility.xml").write_text(fragility)
    kinds = {"C1-L": "low_concrete", "C1-MH": "tall_concrete"}
    rows = zip(buildings["id"], *places[:2], buildings["BuildingClass"], strict=True)
    write_csv(
        folder / "exposure.csv",
        ["id", "lon", "lat", "taxonomy", "number", "structural"],
        ((f"b{k}", lon, lat, kinds.get(kind, "masonry"), 1, 1) for k, lon, lat, kind in rows),
    )
    (folder / "damage.ini").write_text(
        "[general]\ncalculation_mode = scenario_damage\ngmfs_file = fields/gmfs.hdf5\n"
        "exposure_file = exposure.xml\nstructural_fragility_file = fragility.xml\n"
        "concurrent_tasks = 1\n"  # tasks share out the events, and each visits every site
    )
    return job, folder / "damage.ini"


def read_columns(name):
    with open(DATA / "laquila" / name) as file:
        header, *rows = csv.reader(file)
    return dict(zip(header, np.array(rows).T, strict=True))


def write_rupture(path):
    """The file's rake is a placeholder: the fault is normal."""
    rupture = json.loads((DATA / "laquila" / "rupture.json").read_text())
    event, ring = rupture["metadata"], rupture["features"][0]["geometry"]["coordinates"][0][0]
    corners = "".join(
        '<{} lon="{}" lat="{}" depth="{}"/>'.format(name, *point)
        for name, point in zip(
            ("topLeft", "topRight", "bottomRight", "bottomLeft"), ring, strict=False
        )
    )
    path.write_text(
        '<nrml xmlns="http://openquake.org/xmlns/nrml/0.5"><singlePlaneRupture>'
        "<magnitude>{mag}</magnitude><rake>-90</rake>"
        '<hypocenter lon="{lon}" lat="{lat}" depth="{depth}"/>'.format(**event)
        + f'<planarSurface strike="140" dip="50">{corners}</planarSurface>'
        "</singlePlaneRupture></nrml>"
    )


def beside_jb2009():
    peer = measure(engine_fields, "JB2009", 5_000)
    show("JB2009: 5,000 sites x 3 IMTs x 100 fields", peer)
    show("Coregional: the same", measure(engine_fields, "Coregional", 5_000), peer)
    show("no correlation: the engine's share of both", measure(engine_fields, None, 5_000), peer)


def with_more_sites(folder):
    few, many = (measure(simulation, scattered_job(folder / str(n), n)) for n in (10_000, 100_000))
    show("simulate: 10,000 sites, 60 stations", few)
    show("simulate: 100,000 sites, 60 stations", many, few)


def whole_command(job):
    """In a process of its own, as `job_shapes` measures the engine."""
    return running(job.parent, ("oq_nonergodic", "simulate", job.name, "-o", "fields"), {})


def laquila(folder):
    job, damage_job = laquila_jobs(folder)
    peer = measure(whole_command, laquila_jobs(folder / "ergodic", ITA18)[0], repeats=2)
    show("simulate: L'Aquila x 4 IMTs x 100 fields, ITA18", peer)
    show("simulate: the same, NonErgodicItaly", measure(whole_command, job, repeats=2), peer)
    if "--damage" not in sys.argv:
        return
    cost = measure(stock_damage, damage_job)
    note = f"{cost.result.mean():,.0f} ± {cost.result.std():,.0f} buildings heavily damaged"
    show("scenario_damage: 56,410 buildings, those fields", cost, note=note)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        beside_jb2009()
        with_more_sites(Path(scratch))
        laquila(Path(scratch, "laquila"))
