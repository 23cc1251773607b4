"""A new form is one file: this one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import oq_nonergodic as ne
from oq_nonergodic.flatfile.records import Records
from oq_nonergodic.models.forms.protocol import Form
from tests import synthetic

pytestmark = pytest.mark.filterwarnings("ignore::oq_nonergodic.Notice")
TRUTH = {"level": -1.0, "growth": 0.9, "decay": -1.2}


class PowerLaw(Form):
    names = tuple(TRUTH)

    def design(self, scenarios, imt):
        return np.column_stack(
            [np.ones(len(scenarios)), scenarios.mag - 6, np.log(scenarios.rjb + 10)]
        )

    def prior(self, imt):
        return np.zeros(3), np.full(3, 5.0)


def true_median(columns):
    return -1.0 + 0.9 * (columns["mag"] - 6) - 1.2 * np.log(columns["rjb"] + 10)


@pytest.fixture(scope="module")
def records():
    net, rng = synthetic.network(seed=3), np.random.default_rng(3)
    scatter = rng.normal(0, 0.1, 30)[net.event] + rng.normal(0, 0.1, 60)[net.station]
    scatter += rng.normal(0, 0.1, len(scatter))
    return Records(net.columns, {"PGA": np.exp(true_median(net.columns) + scatter)})


@pytest.mark.parametrize("fit", [ne.fit_gp, ne.fit_mixed])
def test_both_kinds_fit_it_and_predict_with_it(records, fit):
    model = fit(records, form=PowerLaw(), workers=1)
    assert model.summary()["imts"]["PGA"]["coefficients"] == pytest.approx(TRUTH, abs=0.1)
    unseen = records.columns | {name: records[name] + 5 for name in ("event_lon", "station_lon")}
    assert_allclose(model.predict(unseen).ln_median[0], true_median(unseen), atol=0.15)
    mean, draw = (model.predict(unseen, sample=sample) for sample in (None, 0))
    scaled = (draw.ln_median - mean.ln_median) / mean.epistemic
    assert 0.6 < scaled.std() < 1.4


def test_saving_it_is_refused_until_the_store_knows_it(records, tmp_path):
    with pytest.raises(ne.InputError, match="PowerLaw cannot be saved"):
        ne.save(ne.fit_mixed(records, form=PowerLaw()), tmp_path / "toy.hdf5")
    assert not list(tmp_path.iterdir())
