"""The published form's tables, against the engine's GSIMs called directly."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from openquake.hazardlib import valid
from openquake.hazardlib.contexts import simple_cmaker

import oq_nonergodic as ne
from oq_nonergodic.engine.gsims.backbone import EngineBackbone
from oq_nonergodic.models.forms.published import published_form
from oq_nonergodic.models.scenarios import Scenarios
from tests import synthetic

pytestmark = pytest.mark.filterwarnings("ignore")
PLACES = {"event_lon": 0.0, "event_lat": 0.0, "station_lon": 0.0, "station_lat": 0.1}


def engine_median(name, imt, **columns):
    maker = simple_cmaker([valid.gsim(name)], [imt])
    rows = np.broadcast_arrays(*map(np.atleast_1d, columns.values()))
    found = []
    for row in zip(*rows, strict=True):
        ctx = maker.new_ctx(1)
        for column, value in zip(columns, row, strict=True):
            if column in ctx.dtype.names:
                ctx[column] = value
        found.append(maker.get_mean_stds([ctx])[0, 0, 0, 0])
    return np.array(found)


def random_rows(least_mag, most_mag, least_km, count=40):
    rng = np.random.default_rng(0)
    return rng.uniform(least_mag, most_mag, count), least_km + rng.uniform(0, 20, count) ** 2


@pytest.mark.parametrize("imt", ["PGA", "SA(0.2)", "SA(1.0)", "PGV"])
@pytest.mark.parametrize("name", ["BooreEtAl2014", "AkkarEtAlRjb2014", "BindiEtAl2014Rjb"])
def test_a_crustal_member_is_interpolated_within_four_percent(name, imt):
    mag, rjb = random_rows(3.5, 8.2, 0)
    rows = Scenarios.of(PLACES | {"mag": mag, "rjb": rjb, "vs30": 760})
    by_rake = [engine_median(name, imt, mag=mag, rjb=rjb, vs30=760, rake=r) for r in (-90, 0, 90)]
    assert_allclose(published_form().members(rows, imt)[name], np.mean(by_rake, 0), atol=0.04)


@pytest.mark.parametrize(("tectonic", "ending"), [("slab", "SSlab"), ("interface", "SInter")])
@pytest.mark.parametrize("imt", ["PGA", "SA(1.0)"])
def test_a_subduction_suite_is_its_members_mean_at_any_depth(tectonic, ending, imt):
    mag, rrup = random_rows(5.0, 8.0, 100, 20)
    depth = np.linspace(*{"slab": (35, 100), "interface": (10, 45)}[tectonic], len(mag))
    given = {"mag": mag, "rrup": rrup, "vs30": 760}
    form = published_form(tectonic)
    assert all(name.endswith(ending) for name in form.suite)
    medians = [
        engine_median(name, imt, **given, rhypo=rrup, ztor=depth, hypo_depth=depth)
        for name in form.suite
    ]
    rows = Scenarios.of(PLACES | given | {"rjb": 50, "event_depth": depth})
    assert_allclose(form.anchor(rows, [imt])[0], np.mean(medians, 0), atol=0.04)


@pytest.mark.parametrize(("mag", "rjb"), [(4.5, 60), (6.5, 15), (7.5, 5)])
def test_soft_soil_amplifies_as_the_two_nonlinear_site_models_do(mag, rjb):
    given = {"mag": mag, "rjb": rjb, "vs30": np.array([200.0, 760.0]), "rake": -90}
    published = [
        -np.diff(engine_median(name, "PGA", **given))[0]
        for name in ("BooreEtAl2014", "AkkarEtAlRjb2014")
    ]
    ours = -np.diff(published_form().anchor(Scenarios.of(PLACES | given), ["PGA"])[0])[0]
    assert ours == pytest.approx(np.mean(published), abs=0.05)


def test_the_users_own_suite_is_the_anchor_and_gets_the_corrections(tmp_path):
    """The records are Boore's model plus a trend in magnitude and distance."""
    names, net = ["BooreEtAl2014", "AkkarEtAlRjb2014"], synthetic.network(seed=1)
    rows = Scenarios.of(net.columns)
    truth = EngineBackbone.parse(names[0]).evaluate(rows, ["PGA"])[0][0]
    truth += 0.3 * (rows.mag - 5.5) - 0.3 * np.log((rows.rjb + 10) / 50)
    noise = np.random.default_rng(1).normal(0, 0.2, len(truth))
    records = net.records({"PGA": truth + noise - net.ln_median()})
    ne.save(ne.fit_gp(records, backbone=names, workers=1), tmp_path / "suite.hdf5")
    model = ne.load(tmp_path / "suite.hdf5")
    summary = model.summary()
    assert (summary["suite"], summary["backbone"]["name"]) == (names, names[0])
    plain = ne.fit_gp(records, backbone=names[0], corrections=False, workers=1)
    far = net.columns | {name: net.columns[name] + 20 for name in ("event_lon", "station_lon")}
    errors = [np.std(each.predict(far).ln_median[0] - truth) for each in (model, plain)]
    assert errors[0] < 0.1 < 0.25 < errors[1]


def test_a_subduction_backbone_makes_a_model_of_its_type():
    records = synthetic.flatfile(("PGA",), events=10, stations=20, per_event=10)
    records.columns["event_depth"] = np.full(len(records), 60.0)
    assert ne.fit_gp(records, backbone="ParkerEtAl2020SSlab", workers=1).tectonic == "slab"
