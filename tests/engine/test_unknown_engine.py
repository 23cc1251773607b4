"""The real engine, with one of the names that we depend on changed while we attach to it.

The name is then put back, unwrapped, as the engine's own callers would have it under a new one.
"""

import inspect
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

from oq_nonergodic import api
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.engine.attachment import features
from oq_nonergodic.engine.attachment.changes import locate
from oq_nonergodic.store.model_file import save
from tests import jobs

SITES = [(13.1, 42.6, 500.0), (13.11, 42.6, 800.0)]
OURS = {"ground_motion_correlation_model": "LothBaker2013"}


@contextmanager
def attached_while(change):
    """`change(monkeypatch)` alters the engine for as long as attaching takes."""
    features.detach_all()
    try:
        with pytest.MonkeyPatch.context() as patch:
            change(patch)
            features.attach_all()
        yield {feature.name for feature in features.FEATURES if features.fault_of(feature.name)}
    finally:
        features.detach_all()
        features.attach_all()


def renamed(target):
    def change(patch):
        owner, name = locate(target)
        for holder in getattr(owner, "__mro__", [owner])[:-1] or [owner]:
            if name in vars(holder):
                patch.delattr(holder, name)
        if hasattr(owner, name):  # every class has an __init__
            patch.setattr(owner, name, lambda self, other: None)

    return change


def with_other_parameters(target):
    def changed(first, second, third):
        raise AssertionError("called as if nothing had changed")

    return lambda patch: patch.setattr(*locate(target), changed)


def with_another_required_parameter(target):
    def change(patch):
        def changed():
            raise AssertionError("called as if nothing had changed")

        theirs = inspect.signature(getattr(*locate(target))).parameters.values()
        named = [p for p in theirs if p.kind is p.POSITIONAL_OR_KEYWORD]
        extra = inspect.Parameter("more", inspect.Parameter.KEYWORD_ONLY)
        changed.__signature__ = inspect.Signature([*named, extra])
        patch.setattr(*locate(target), changed)

    return change


def every_change():
    """Each with the features that declared its target."""
    features.attach_all()
    for feature in features.FEATURES:
        for target, parameters in features.changes_of(feature.name).targets.items():
            yield feature.name, renamed(target)
            if parameters is not None:
                yield feature.name, with_other_parameters(target)
                if not parameters.endswith("..."):
                    yield feature.name, with_another_required_parameter(target)


@pytest.fixture
def outcomes(run_job, fitted, tmp_path):
    """Functions for a stock job's fields, and for those of jobs of ours or their refusals."""
    save(replace(api.load(fitted("gp")), terms_at_rupture_centre=True), tmp_path / "model.hdf5")
    gsim = jobs.gsim_text("NonErgodicGP", model_file="../model.hdf5")
    stock_settings = {"ground_motion_correlation_model": "JB2009"}
    stock_settings["ground_motion_correlation_params"] = {"vs30_clustering": False}
    stock = jobs.write_job(tmp_path / "stock", "BooreEtAl2014", "scenario", SITES, **stock_settings)
    ours = [
        jobs.write_job(tmp_path / "gsim", gsim, "scenario", SITES),
        jobs.write_job(tmp_path / "fields", "BooreEtAl2014", "scenario", SITES, **OURS),
    ]

    def or_refusal(job):
        try:
            return run_job(job).fields()
        except (InputError, ValueError) as error:
            return error

    return lambda: run_job(stock).fields(), lambda: [or_refusal(job) for job in ours]


def test_no_change_of_the_engine_harms_a_stock_job_or_makes_ours_wrong(outcomes):
    run_stock, run_ours = outcomes
    features.detach_all()
    without_us = run_stock()
    features.attach_all()
    right = run_ours()
    tried, refused = set(), 0

    for feature, change in list(every_change()):
        with attached_while(change) as failed:
            assert feature in failed
            assert features.changes_of(feature) is None
            if frozenset(failed) in tried:  # the engine is then in the very same state
                continue
            tried.add(frozenset(failed))
            stock, ours = run_stock(), run_ours()
        np.testing.assert_array_equal(stock, without_us)
        for found, expected in zip(ours, right, strict=True):
            if isinstance(found, Exception):
                refused += 1
                assert "cannot run in engine" in str(found), failed
                assert "\n" not in str(found)
            else:
                np.testing.assert_array_equal(found, expected, str(failed))

    assert len(tried) >= 10
    assert refused >= 6


@pytest.fixture
def development_branch(run_job):
    """Engine 3.27 has renamed the setting, and has a LothBaker2013 of its own."""
    from openquake.commonlib.oqvalidation import OqParam
    from openquake.hazardlib import valid

    features.detach_all()
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr(OqParam, "ground_motion_correlation_model")
        setting = valid.Param(
            valid.Choice("JB2009", "LothBaker2013"), None, "spatial_correlation_model"
        )
        patch.setattr(OqParam, "spatial_correlation_model", setting, raising=False)
        patch.setattr(OqParam, "correl_model", None)
        patch.setattr("openquake.baselib.__version__", "3.27.0")
        features.attach_all()
        yield
        features.detach_all()
    features.attach_all()


def validated(folder, gsim="BooreEtAl2014", **settings):
    from openquake.commonlib import readinput

    job = jobs.write_job(folder, gsim, "scenario", **settings)
    return readinput.get_oqparam(readinput.get_params(str(job)), validate=False)


def test_a_renamed_setting_refuses_only_our_correlation(development_branch, tmp_path, recwarn):
    job = validated(tmp_path, spatial_correlation_model="LothBaker2013")
    assert job.spatial_correlation_model == "LothBaker2013"
    assert not [warning for warning in recwarn if "nonergodic" in str(warning.message)]

    with pytest.warns(match="has not been tested with engine 3.27.0"):
        validated(tmp_path, "NonErgodicItaly@1")
    for setting in ("spatial_correlation_model", "ground_motion_correlation_model"):
        with pytest.raises(
            InputError, match=r"Coregional cannot run in engine 3\.27\.0, which has no"
        ):
            validated(tmp_path, **{setting: "Coregional"})


def test_doctor_says_what_works(development_branch, cli):
    lines = [" ".join(line.split()) for line in cli("doctor").out.splitlines()]

    assert lines[1].startswith("OpenQuake engine 3.27.0 (not supported)")
    assert "GSIMs works" in lines
    assert any(line.startswith("correlation models unavailable: this engine has") for line in lines)


def test_every_feature_works_with_this_engine(run_job):
    found = api.doctor()

    assert found.supported
    assert not found.advice
    assert found.to_frame()["works"].all()


def test_the_engine_keeps_the_names_that_it_has_itself(run_job, tmp_path):
    from openquake.hazardlib import correlation, valid

    features.detach_all()
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(valid.registry, "NonErgodicGP", valid.registry["BooreEtAl2014"])
        theirs = correlation.JB2009CorrelationModel
        patch.setattr(correlation, "LothBaker2013CorrelationModel", theirs, raising=False)
        features.attach_all()

        kept = valid.registry["NonErgodicGP"], correlation.LothBaker2013CorrelationModel
        notes = " ".join(api.doctor().to_frame()["note"])
        features.detach_all()
    features.attach_all()

    assert kept == (valid.registry["BooreEtAl2014"], theirs)
    assert "used for NonErgodicGP" in notes
    assert "used for LothBaker2013" in notes
