"""Model files of synthetic data that later releases must open, and what each must answer.

`python -m tests.store.frozen FOLDER` writes a set for a new format version. An existing set is
never written again.
"""

import json
import sys
import tempfile
from contextlib import chdir
from dataclasses import replace
from pathlib import Path

import numpy as np

from oq_nonergodic import load
from oq_nonergodic.cli.main import main
from oq_nonergodic.models.ground_motion import GroundMotionModel
from tests import site_term_data, spectra, synthetic

IMTS = ("SA(0.2)", "SA(1.0)")
_TWO = "f.csv --trust --imt SA(0.2) --imt SA(1.0)"
_MIXED = f"mixed {_TWO} --zones z.geojson --paths --reference-stations S1,S2,S3"
_COMMANDS = [
    f"fit gp {_TWO} --add cells -o gp.hdf5",
    f"correlate gp.hdf5 {_TWO}",
    f"fit gp {_TWO} --backbone BooreEtAl2014 -o gp_backbone.hdf5",
    f"fit gp {_TWO} --form ita18 -o gp_ita18.hdf5",
    f"fit gp {_TWO} --backbone BooreEtAl2014 --no-corrections -o gp_constant.hdf5",
    "fit gp slab.csv --trust --tectonic slab -o gp_slab.hdf5",
    "update gp_slab.hdf5 later.csv --trust -o gp_updated.hdf5",
    f"fit mixed {_TWO} --form published -o mixed_published.hdf5",
    f"fit {_MIXED} -o mixed.hdf5",
    f"validate {_MIXED} --store mixed.hdf5",
    f"fit msgwr {_TWO} --bandwidths 60 80 -o msgwr.hdf5",
    "site-terms msgwr.hdf5 --proxy slope=slope.tif --proxy lithology=units.geojson",
    "site-terms terms.csv --relative-to rock -o site_terms.hdf5",
    f"correlate BooreEtAl2014 {_TWO} -o correlation.hdf5",
    "correlate BooreEtAl2014 f.csv --trust --kind functional --zones z.geojson --zone west "
    "-o functional.hdf5",
]
_OPTIONS = [
    {"sample": 0},
    {"sample": 7},
    {"site_term": False},
    {"sample": 7, "site_term": False},
]


def _places(model):
    """A station and two other places."""
    stations = model.dataset.stations if isinstance(model, GroundMotionModel) else None
    station = (stations.lon[9], stations.lat[9]) if stations else (13.0, 42.5)
    return np.transpose([station, (13.3, 42.2), (12.6, 42.9)])


def _scenarios(model):
    lon, lat = _places(model)
    rows = {"mag": [4.5, 5.5, 6.5], "mechanism": ["NF", "SS", "U"], "rjb": [30, 5, 60]}
    rows |= {"event_lon": 12.9, "event_lat": 42.4, "vs30": [400, 600, 800]}
    return rows | {"station_lon": lon, "station_lat": lat} | model.usual_depth()


def option_answers(model):
    """Draws, and predictions without the site term: near data and far, at and between periods."""
    far = {"mag": 7.0, "mechanism": "TF", "rjb": 150, "event_lon": 16.0, "event_lat": 40.0}
    far |= {"vs30": 250, "station_lon": 17.5, "station_lat": 40.7}
    far |= model.usual_depth()
    rows = {
        name: [*np.broadcast_to(near, 3), far[name]] for name, near in _scenarios(model).items()
    }
    found = {}
    for options in _OPTIONS:
        prediction = model.predict(rows, (*IMTS, "SA(0.5)"), **options)
        for name in ("ln_median", "tau", "phi", "epistemic", "total_tau"):
            found[f"{name} {options}"] = getattr(prediction, name).tolist()
    return found


def answers(model):
    """Numbers from each part of a model."""
    lon, lat = _places(model)
    found = {}
    if isinstance(model, GroundMotionModel):
        mean = model.predict(_scenarios(model), IMTS)
        found |= {name: getattr(mean, name) for name in ("ln_median", "tau", "phi", "epistemic")}
        found["total_tau"] = mean.total_tau
    if model.site_terms:
        found["site_terms"] = model.site_terms.predict(lon, lat, IMTS)
    for key, correlation in model.correlations.items():
        found[f"correlation {key}"] = [correlation.within_event(IMTS, km) for km in (0.0, 10.0)]
    if model.functional:
        found["functional"] = spectra.dense_cokriging(model.functional, lon, lat)[0]
    return {name: np.asarray(values).tolist() for name, values in found.items()}


def write_inputs():
    known = spectra.truth(events=22, stations=40, per_event=26)
    synthetic.write_flatfile(spectra.with_western_zone(known, Path("z.geojson"), 0.3), "f.csv")
    stations = site_term_data.stations(40)
    site_term_data.write_table("terms.csv", stations.columns)
    site_term_data.write_raster("slope.tif", stations.plane, site_term_data.chequers, 80)
    site_term_data.write_lithology(Path("units.geojson"), stations.plane)


def write_slab_inputs():
    """With close periods, some missing; a faulty record; rupture centres; and later records."""
    imts = (IMTS[0], "SA(0.7)", "SA(0.85)", IMTS[1])
    records = synthetic.flatfile(imts, events=14, stations=25, per_event=12)
    event = np.char.lstrip(records["event_id"], "E").astype(int)
    columns = {"event_depth": 50.0 + 5 * event, "rupture_lon": records["event_lon"] + 0.05}
    columns |= {"rupture_lat": records["event_lat"], "max_period": np.where(event % 4, 5, 0.9)}
    for values in records.motions.values():
        values[20] *= 50
    records = replace(records, columns=records.columns | columns)
    synthetic.write_flatfile(records.take(event < 12), "slab.csv")
    synthetic.write_flatfile(records.take(event >= 12).only(IMTS), "later.csv")


def write_set(folder):
    folder.mkdir()
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        write_inputs()
        write_slab_inputs()
        for command in _COMMANDS:
            assert main(command.split()) == 0, command
        for path in sorted(Path().glob("*.hdf5")):
            if load(path).maps:
                assert main(["maps", path.name, "--spacing", "40"]) == 0
            (folder / path.name).write_bytes(path.read_bytes())
    expected = {path.name: answers(load(path)) for path in sorted(folder.glob("*.hdf5"))}
    (folder / "answers.json").write_text(json.dumps(expected) + "\n")
    write_option_answers(folder)


def write_option_answers(folder):
    models = {path.name: load(path) for path in sorted(folder.glob("*.hdf5"))}
    expected = {
        name: option_answers(model)
        for name, model in models.items()
        if isinstance(model, GroundMotionModel)
    }
    with open(folder / "option_answers.json", "x") as file:
        file.write(json.dumps(expected) + "\n")


if __name__ == "__main__":
    write_set(Path(sys.argv[1]).resolve())
