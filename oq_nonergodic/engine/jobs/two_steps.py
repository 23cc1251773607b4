"""A job run with `--hc` is held to the same rules as one that does all in one step.

The engine validates such a job without its GSIMs, which come from the parent, as does every
setting that the job leaves out. So the checks wait until it has both.
"""

import os
from collections.abc import Callable
from typing import Any

from oq_nonergodic.common.errors import InputError
from oq_nonergodic.engine.attachment.changes import EngineChanges
from oq_nonergodic.engine.attachment.job_log import log_once
from oq_nonergodic.engine.gsims import job_checks
from oq_nonergodic.engine.gsims.carried import any_carried, with_revisions
from oq_nonergodic.engine.gsims.gsim_text import our_parts
from oq_nonergodic.engine.gsims.names import our_correlation_in
from oq_nonergodic.engine.gsims.revisions import revisions_of
from oq_nonergodic.store.locate import shipped_model


def register(engine: EngineChanges) -> None:
    engine.need("commonlib.oqvalidation:OqParam.hazard_calculation_id")
    engine.need("calculators.base:HazardCalculator.pre_execute_from_parent", "self")
    engine.wrap("calculators.base:HazardCalculator.read_inputs", "self")(_read_inputs)


def _read_inputs(
    engine_read: Callable[..., Any], calculator: Any, *more: Any, **keywords: Any
) -> Any:
    parent = getattr(getattr(calculator, "datastore", None), "parent", None)
    if hasattr(parent, "hdf5"):
        _check_child(calculator.oqparam, parent)
    return engine_read(calculator, *more, **keywords)


def _check_child(job: Any, parent: Any) -> None:
    try:
        trees = _trees(parent)
        regions = [list(gsims) for tree in trees for gsims in tree.values.values()]
    except (AttributeError, KeyError, TypeError) as error:
        if any_carried() or our_correlation_in(vars(job)):
            raise InputError(
                "oq-nonergodic cannot find the parent's GSIMs in this engine, so it cannot check "
                "the job: run it in one step, without --hc."
            ) from error
        return
    gsims = [gsim for region in regions for gsim in region]
    if not job_checks.may_use_ours(job, gsims):
        return
    if "gmf_data" in parent:
        _check_use_of_fields(job, _maker_of_fields(parent), gsims)
    else:
        _follow_correlation_file(job, parent["oqparam"])
        with with_revisions(_revisions(parent["oqparam"], trees)):
            for region in regions:
                job_checks.check_job(job, region)


def _trees(parent: Any) -> list[Any]:
    """An event set of several source models has a GSIM logic tree for each."""
    if "full_lt" not in parent:
        return []
    stored = parent["full_lt"]
    whole = [stored] if hasattr(stored, "gsim_lt") else [parent[f"full_lt/{m}"] for m in stored]
    return [tree.gsim_lt for tree in whole]


def _maker_of_fields(parent: Any) -> Any:
    """The settings of the step that drew the fields."""
    while "gmf_data" not in parent.hdf5:
        parent = parent.parent
    return parent["oqparam"]


def _check_use_of_fields(job: Any, maker: Any, gsims: list[Any]) -> None:
    """The engine takes the parent's fields as they are, whatever else the job asks for."""
    if our_parts(gsims) and "amplification" in job.inputs.keys() - maker.inputs.keys():
        raise InputError(
            "The engine does not amplify fields that the parent has already drawn: give "
            "amplification_csv to the step that draws them."
        )
    asked = our_correlation_in(vars(job))
    if asked and asked != our_correlation_in(vars(maker)):
        log_once(
            f"The correlation model {asked} is ignored, since the parent has already drawn the "
            "fields: name it in that step."
        )
    job_checks.check_job(maker, gsims, [job_checks.check_site_term_counts_once])


def _follow_correlation_file(job: Any, parent: Any) -> None:
    """A file that the parent named is still found from the parent's folder."""
    name = job_checks.correlation_file(job)
    if name and not getattr(job, "_names_correlation_file", False):
        path = os.path.join(parent.base_path, name)
        if os.path.isfile(path):
            job.ground_motion_correlation_params["model_file"] = path


def _revisions(parent: Any, trees: list[Any]) -> dict[str, int]:
    """Of the shipped models that the parent used."""
    revisions: dict[str, int] = {}
    for tree in trees:
        gsims = [gsim for gsims in tree.values.values() for gsim in gsims]
        text = " ".join(map(str, gsims))
        revisions |= {name: number for name, number in revisions_of(tree).items() if name in text}
        models = filter(None, (part.carried.shipped for part in our_parts(gsims)))
        revisions |= {model.name: model.revision for model in models}
    name, _, revision = job_checks.correlation_file(parent).partition("@")
    if shipped_model(name):
        revisions[name] = int(revision or 1)
    return revisions
