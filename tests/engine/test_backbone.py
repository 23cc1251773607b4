"""Engine GSIMs as backbones, against the engine's own answers."""

import json
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from oq_nonergodic import api
from oq_nonergodic.common.errors import InputError, Notice
from oq_nonergodic.engine.gsims.backbone import EngineBackbone
from oq_nonergodic.engine.gsims.parameters import GSIMParameters
from oq_nonergodic.models.forms.backbone import BackboneForm
from oq_nonergodic.models.forms.protocol import BackboneSpec
from oq_nonergodic.models.scenarios import Scenarios
from oq_nonergodic.store.model_file import save

pytestmark = pytest.mark.filterwarnings("error::oq_nonergodic.common.errors.Notice")
IMTS = ("SA(1.0)", "PGA")
ROWS = {
    "mag": np.array([6.5, 4.5, 6.5, 5.5]),
    "rake": np.array([-90.0, 0.0, 90.0, 170.0]),
    "event_lon": 13.0,
    "event_lat": 42.0,
    "station_lon": 13.0,
    "station_lat": np.array([42.1, 42.2, 42.5, 43.0]),
    "vs30": np.array([300.0, 500.0, 760.0, 1100.0]),
    "rjb": np.array([3.0, 21.0, 48.0, 109.0]),
}


def scenarios(**changes):
    return Scenarios.of({name: v for name, v in (ROWS | changes).items() if v is not None})


def engine_values(text, **parameters):
    """Median, τ and φ from the engine's own route, one row at a time."""
    from openquake.hazardlib import valid
    from openquake.hazardlib.contexts import ContextMaker

    maker = ContextMaker("*", [valid.gsim(text)], {"imtls": dict.fromkeys(IMTS, (1.0,))})
    rows = maker.new_ctx(4)
    for name, values in (ROWS | parameters).items():
        if name in rows.dtype.names:
            rows[name] = values
    values = np.concatenate([maker.get_mean_stds([rows[i : i + 1]]) for i in range(4)], axis=-1)
    return values[[0, 2, 3], 0][:, [list(maker.imtls).index(imt) for imt in IMTS]]


@pytest.mark.parametrize(
    "text",
    [
        "BooreEtAl2014",
        "LanzanoEtAl2019_RJB_OMO",
        "[BooreEtAl2014]\nsof = false",
        "[ModifiableGMPE]\ngmpe.AkkarEtAlRjb2014 = {}\nset_scale_median_scalar.scaling_factor = 2",
    ],
)
def test_a_pickled_backbone_gives_the_engine_s_values(text):
    backbone = pickle.loads(pickle.dumps(EngineBackbone.parse(text)))

    np.testing.assert_allclose(backbone.evaluate(scenarios(), IMTS), engine_values(text))


def test_the_spec_holds_the_name_arguments_and_requirements():
    spec = EngineBackbone.parse("[BooreEtAl2014] sof = false").spec

    assert (spec.name, json.loads(spec.arguments)) == ("BooreEtAl2014", {"sof": False})
    assert {"mag", "rjb", "vs30"} <= set(spec.requires)


def test_an_alias_stands_for_its_gsim_and_arguments():
    spec = EngineBackbone.parse("AbrahamsonEtAl2014NSHMPUpper").spec

    assert json.loads(spec.arguments)["gmpe_name"] == "AbrahamsonEtAl2014"


def test_an_unknown_mechanism_gets_the_average_of_the_three():
    median = EngineBackbone.parse("BooreEtAl2014").evaluate(scenarios(rake=None), IMTS)[0]

    each = [engine_values("BooreEtAl2014", rake=rake)[0] for rake in (-90, 0, 90)]
    np.testing.assert_allclose(median, np.mean(each, axis=0))


@pytest.mark.parametrize("column", ["event_depth", "hypo_depth"])
def test_exact_distances_are_derived_without_a_notice(column):
    values = EngineBackbone.parse("AkkarEtAlRhyp2014").evaluate(scenarios(**{column: 9.0}), IMTS)

    rhypo = np.hypot(6371 * np.radians(ROWS["station_lat"] - 42), 9.0)
    np.testing.assert_allclose(values, engine_values("AkkarEtAlRhyp2014", rhypo=rhypo))


def test_only_empty_cells_are_estimated_and_they_are_counted():
    given = scenarios(z1pt0=np.array(["120", "", "35.5", "80"]), vs30=760.0)

    with pytest.warns(Notice, match="needs z1pt0, which 1 of 4 rows lack"):
        depths = GSIMParameters(given, "A GSIM", set())["z1pt0"]

    # Chiou and Youngs (2014) give 41 m on rock of 760 m/s.
    np.testing.assert_allclose(depths, [120, 41.3, 35.5, 80], atol=0.05)


def test_a_rupture_s_geometry_is_estimated_as_published():
    parameters = GSIMParameters(scenarios(mag=6.0, rake=90.0, rjb=10.0), "A GSIM", set())

    with pytest.warns(Notice):
        estimates = [parameters[name][0] for name in ("dip", "width", "hypo_depth", "ztor", "rrup")]

    np.testing.assert_allclose(estimates, [40, 7.079, 10.04, 7.310, 12.387], atol=1e-3)


@pytest.mark.parametrize(
    ("text", "imt", "message"),
    [
        ("AbrahamsonEtAl2015SInter", "PGA", "needs backarc in every row"),
        ("BooreEtAl2014", "SA(30.0)", r"does not cover SA\(30.0\)"),
        ("ToroEtAl2002", "PGV", "does not cover PGV"),
        ("BooreEtAl2041", "PGA", "has no GSIM BooreEtAl2041"),
        ("[BooreEtAl2014]\ncolour = 1", "PGA", "cannot build the backbone"),
        ("[BooreEtAl2014", "PGA", "Cannot read the GSIM"),
    ],
)
def test_what_a_backbone_cannot_do_is_refused(text, imt, message):
    with pytest.raises(InputError, match=message):
        EngineBackbone.parse(text).evaluate(scenarios(rrup=50.0), [imt])


@pytest.mark.parametrize(
    "text",
    [
        '[GMPETable]\ngmpe_table = "table.hdf5"',
        '[ChiouYoungs2014]\nsource_function_tab = "values"',
        '[ModifiableGMPE]\ngmpe.GMPETable.gmpe_table = "table"',
        '[NRCan15SiteTerm]\ngmpe_name = "NBCC2015_AA13_activecrustFRjb_low"',
        "NBCC2015_AA13_activecrustFRjb_low",
        "SgobbaEtAl2020",
        "NonErgodicItaly",
        "[ModifiableGMPE]\ngmpe.NonErgodicItaly = {}",
    ],
)
def test_a_backbone_with_files_of_its_own_is_refused(text):
    with pytest.raises(InputError, match=r"reads files of its own|not one of the engine's own"):
        EngineBackbone.parse(text)


@pytest.mark.parametrize(
    "spec",
    [
        BackboneSpec("GMPETable", '{"gmpe_table": "other.hdf5"}'),
        BackboneSpec("MultiGMPE", '{"PGA": {"NonErgodicGP": {"model_file": "other"}}}'),
        BackboneSpec("pathlib.Path"),
        BackboneSpec("BooreEtAl2014", "[1, 2"),
    ],
)
def test_a_model_file_can_name_nothing_but_a_plain_gsim(fitted, tmp_path, spec):
    edited = replace(api.load(fitted("mixed", "BooreEtAl2014")), form=BackboneForm(specs=(spec,)))
    save(edited, tmp_path / "edited.hdf5")

    with pytest.raises(InputError, match=r"reads files|has no GSIM|unreadable arguments"):
        api.load(tmp_path / "edited.hdf5").backbone.evaluate(scenarios(), IMTS)


def test_without_the_engine_a_backbone_model_loads_and_says_what_it_needs(fitted):
    script = f"""
import sys
sys.modules["openquake"] = None
import oq_nonergodic
model = oq_nonergodic.load({str(fitted("mixed", "BooreEtAl2014"))!r})
model.predict(model.dataset.scenarios())
"""
    error = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr

    assert "InputError: The backbone BooreEtAl2014 needs the OpenQuake engine" in error
