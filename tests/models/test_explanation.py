import csv
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

from oq_nonergodic import explain, fit_mixed, save
from oq_nonergodic.common.output import write_csv
from tests import msgwr_cases, synthetic

pytestmark = pytest.mark.filterwarnings("ignore::oq_nonergodic.common.errors.Notice")
IMTS = ["SA(0.2)", "SA(0.5)"]
TERMS = ["source", "path", "site"]


def changed(rows, **columns):
    return rows | {name: rows[name] + step for name, step in columns.items()}


def test_the_parts_add_up_to_the_median(any_model, mixed_rows):
    parts = explain(any_model, mixed_rows, IMTS).to_frame()

    expected = any_model.predict(mixed_rows, IMTS).ln_median.T.ravel()
    np.testing.assert_allclose(parts[["ergodic", *TERMS]].sum(axis=1), expected, atol=1e-8)
    assert list(parts["imt"][:3]) == [*IMTS, IMTS[0]]


def test_each_part_follows_only_its_own_place(any_model, mixed_rows):
    first, source_moved, site_moved = (
        explain(any_model, changed(mixed_rows, **step), IMTS[0]).to_frame()
        for step in ({}, {"event_lon": 0.7, "rupture_lon": 0.7}, {"station_lon": 0.3})
    )

    np.testing.assert_allclose(source_moved[["ergodic", "site"]], first[["ergodic", "site"]])
    np.testing.assert_allclose(site_moved[["ergodic", "source"]], first[["ergodic", "source"]])
    assert (source_moved["path"] - first["path"]).abs().max() > 1e-3
    assert (site_moved["site"] - first["site"]).abs().max() > 1e-3


def test_the_site_part_is_what_leaving_out_the_site_term_removes(model_of_kind, mixed_rows):
    for model in map(model_of_kind, ["gp", "mixed"]):
        whole, without = (model.predict(mixed_rows, IMTS[0], site_term=f) for f in (True, False))

        site = explain(model, mixed_rows, IMTS[0]).to_frame()["site"]

        np.testing.assert_allclose(site, (whole.ln_median - without.ln_median)[0], atol=1e-6)


@pytest.mark.parametrize("kind", ["gp", "mixed", "msgwr"])
def test_far_from_data_the_terms_vanish_and_their_variances_add_up(model_of_kind, mixed_rows, kind):
    model = model_of_kind(kind)
    far = changed(mixed_rows, event_lat=-25, rupture_lat=-25, station_lat=-25)
    far["rjb"] = np.full(len(far["rjb"]), 1.0)  # where no limit on attenuation matters

    parts = explain(model, far, IMTS[0]).to_frame()

    np.testing.assert_allclose(parts[TERMS], 0, atol=5e-3)
    total = np.linalg.norm(parts.filter(like="_sd"), axis=1)
    np.testing.assert_allclose(total, model.predict(far, IMTS[0]).epistemic[0], rtol=0.06)


@pytest.mark.parametrize("kind", ["gp", "mixed"])
def test_the_effects_of_all_records_add_up_to_the_terms(model_of_kind, mixed_rows, kind):
    found = explain(model_of_kind(kind), mixed_rows, IMTS, records=10_000)

    total = found.records_frame().groupby(["row", "imt"])["effect"].sum()

    terms = found.to_frame().set_index(["row", "imt"])[TERMS].sum(axis=1)
    np.testing.assert_allclose(total.reindex(terms.index, fill_value=0), terms, atol=1e-5)


def test_msgwr_effects_add_up_to_its_departure_from_the_ergodic_fit():
    model = msgwr_cases.fit(msgwr_cases.records(synthetic.network())).raw
    rows = msgwr_cases.scenarios(5, degrees=0.5)

    found = explain(model, rows, records=10_000)

    total = found.records_frame().groupby("row")["effect"].sum()
    expected = model.predict(rows).ln_median[0] - model.stationary_median(rows, "PGA")
    np.testing.assert_allclose(total, expected, atol=1e-6)


def test_a_record_raised_tenfold_is_listed_first(zoned_records):
    motions = {imt: values.copy() for imt, values in zoned_records.motions.items()}
    motions["SA(0.2)"][17] *= 10
    model = fit_mixed(replace(zoned_records, motions=motions))

    found = explain(model, zoned_records.take([17]), "SA(0.2)", records=3)

    listed = found.records_frame()
    assert list(listed["rank"]) == [1, 2, 3]
    assert listed["effect"][0] > 0.1
    for name in ("event_id", "station_id", "mag", "rjb"):
        assert listed[name][0] == zoned_records[name][17]
    assert len(found.plot(Figure().subplots()).get_legend().get_texts()) == 3


def test_the_command_writes_the_parts_and_the_records(cli, model_of_kind, mixed_rows, tmp_path):
    model, table, listed = (tmp_path / name for name in ("m.hdf5", "rows.csv", "records.csv"))
    save(model_of_kind("mixed"), model)
    write_csv(table, list(mixed_rows), zip(*(v.tolist() for v in mixed_rows.values()), strict=True))

    outcome = cli("explain", model, table, "--imt", "SA(1)", "--records", listed, "--top", "2")

    header, *rows = csv.reader(outcome.out.splitlines())
    assert header[:6] == ["row", "imt", "ergodic", "source", "path", "site"]
    predicted = csv.DictReader(cli("predict", model, table, "--imt", "SA(1)").out.splitlines())
    for row, expected in zip(rows, predicted, strict=True):
        assert sum(map(float, row[2:6])) == pytest.approx(float(expected["ln_median"]), abs=1e-8)
    assert {row["rank"] for row in csv.DictReader(listed.read_text().splitlines())} == {"1", "2"}
    for words, fix in [
        (["--top", "3"], "--records"),
        (["--records", table], "also an input"),
        (["--records", listed, "-o", listed], "its own file"),
        (["--records", listed, "--top", "-1"], "how many"),
        (["--imt", "SA(9)"], "outside the model"),
    ]:
        assert fix in cli("explain", model, table, *words).err
