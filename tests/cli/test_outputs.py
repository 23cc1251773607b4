"""No command writes over a file that it reads."""

import io
import json
import sys

import pytest

from oq_nonergodic.cli.main import main
from tests import site_term_data, synthetic

SQUARE = {"type": "Polygon", "coordinates": [[[10, 40], [16, 40], [16, 45], [10, 45], [10, 40]]]}


@pytest.mark.parametrize(
    "line",
    [
        "fit mixed f.csv --zones z.geojson -o z.geojson",
        "validate mixed f.csv --zones z.geojson -o z.geojson",
        "correlate BooreEtAl2014 f.csv --kind functional --zones z.geojson -o z.geojson",
        "site-terms t.csv -o m.hdf5 --loo-file t.csv",
        "site-terms t.csv -o m.hdf5 --loo-file ./m.hdf5",
        "site-terms t.csv --proxy soil=z.geojson:name -o z.geojson",
        "site-terms t.csv --proxy name=z.geojson -o m.hdf5 --loo-file z.geojson",
        "site-terms t.csv --station-columns more.csv -o more.csv",
    ],
)
def test_an_output_over_another_file_of_the_command_is_refused(cli, tmp_path, monkeypatch, line):
    monkeypatch.chdir(tmp_path)
    synthetic.write_flatfile(synthetic.flatfile(["PGA"], events=5), "f.csv")
    for name in ("t.csv", "more.csv"):
        site_term_data.stations(20).write(tmp_path / name)
    feature = {"type": "Feature", "properties": {"name": "all"}, "geometry": SQUARE}
    zones = {"type": "FeatureCollection", "features": [feature]}
    (tmp_path / "z.geojson").write_text(json.dumps(zones))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    outcome = cli(*line.split())
    assert outcome.status == 2 and ("also an input" in outcome.err or "own name" in outcome.err)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_greek_letters_are_spelt_out_where_the_output_has_none(tmp_path, monkeypatch, encoding):
    site_term_data.stations(20).write(tmp_path / "t.csv")
    streams = {name: io.TextIOWrapper(io.BytesIO(), encoding) for name in ("stdout", "stderr")}
    for name, stream in streams.items():
        monkeypatch.setattr(sys, name, stream)
    assert (
        main(["site-terms", tmp_path / "t.csv", "-o", tmp_path / "τ地.hdf5", "--workers", 1]) == 0
    )
    out, err = (stream.detach().getvalue().decode(encoding) for stream in streams.values())
    assert "over 2sigma on" in out and "tau\\u5730.hdf5" in err
