"""A study of the engine's classical job. Its sources are read and split by the engine itself."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from oq_nonergodic.common import imts as imt_names
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.common.progress import progress
from oq_nonergodic.engine.attachment.features import engine_version
from oq_nonergodic.engine.jobs.calculation import calculation
from oq_nonergodic.engine.jobs.engine_messages import engine_errors
from oq_nonergodic.hazard.plan import RETURN_PERIODS, DrawOptions, Plan, widened
from oq_nonergodic.hazard.sites import SiteHazard
from oq_nonergodic.hazard.study import Study, StudySites
from oq_nonergodic.spatial.partition import partition
from oq_nonergodic.spatial.projection import Projection

_REFUSED = {
    "hazard_calculation_id": "give the job that has the sources",
    "site_labels": "study each label's sites in a job of their own",
    "amplification": "remove it, since the model's site terms would count twice",
    "delta_rates": "remove it",
}
# More sites share the cost of each source and each draw, and fewer take less memory.
_MOST_SITES_PER_TASK = 400
_LEAST_SITES_PER_TASK = 8


def study_job(
    path: str | os.PathLike[str],
    model_files: Sequence[Path],
    region_names: Sequence[str],
    draws: DrawOptions,
    return_periods: Sequence[int],
) -> Study:
    """Without `region_names` each model takes over its own tectonic type."""
    if not Path(path).is_file():
        raise InputError(f"There is no job file {path}: give the path of a classical job.ini.")
    with engine_errors(path):
        from openquake.calculators import base
        from openquake.commonlib import readinput

        from oq_nonergodic.engine.jobs import study_trees

        parameters = readinput.get_params(os.path.abspath(path))
        _check_supported(parameters, path)
        job = readinput.get_oqparam(parameters)
        gsims = study_trees.gsims_of(model_files, job)
        years, poes = _design_probabilities(job, return_periods)
        levels = _widen_levels(job)
        inputs = tuple(readinput.get_input_files(job))
        job.calculation_mode, job.cache = "preclassical", False
        with calculation(parameters | {"calculation_mode": "preclassical"}) as (calc_id, workers):
            calculator = base.calculators(job, calc_id)
            try:
                calculator.pre_execute()
                regions = study_trees.regions_of(calculator.csm.src_groups, gsims, region_names)
                sites = _sites(calculator.sitecol, job, gsims)
                calculator.run(pre_execute=False)
                layout = study_trees.JobTrees.of(calculator.csm, job, gsims, regions)
                plans = [
                    Plan(imt_names.canonical(imt), levels[imt], poes, job.truncation_level,
                         layout.tree(imt), layout.model_of_set, draws)
                    for imt in job.imtls
                ]  # fmt: skip
                hazards = _run_tasks(calculator, layout, plans, sites, workers)
            finally:
                calculator.datastore.close()
    about = {
        "job": os.path.basename(path),
        "description": job.description,
        "engine": engine_version(),
        "calculation": calc_id,
        "truncation_level": job.truncation_level,
        "realizations": len(plans[0].tree.weights),
        "gsims": layout.job_gsims,
        "regions": regions,
    }
    models = tuple(gsim.model for gsim in gsims)
    return Study.of(plans, sites, hazards, (years, job.investigation_time), models, about, inputs)


def _check_supported(parameters: dict[str, Any], path: object) -> None:
    mode = parameters.get("calculation_mode")
    if mode != "classical":
        raise InputError(
            f"{path} has calculation_mode = {mode}: `study` takes a classical job, and `simulate` "
            "a scenario."
        )
    for name, fix in _REFUSED.items():
        if name in parameters["inputs"] or str(parameters.get(name) or "").strip("{}[] "):
            raise InputError(f"`study` cannot take the {name} of {path}: {fix}.")


def _design_probabilities(job: Any, asked: Sequence[int]) -> tuple[tuple[int, ...], Array]:
    """From the shortest return period to the longest."""
    if asked or not len(job.poes):
        years = np.unique(asked or RETURN_PERIODS)
        return tuple(years.tolist()), -np.expm1(-job.investigation_time / years)
    poes = np.unique(np.array(job.poes, float))[::-1]
    with np.errstate(divide="ignore"):
        years = np.rint(-job.investigation_time / np.log1p(-poes))
    if not (np.isfinite(years) & (np.diff(years, prepend=0) > 0)).all():
        raise InputError(
            "The job's poes do not give distinct return periods in whole years: change them, or "
            "give --return-period."
        )
    return tuple(years.astype(int).tolist()), poes


def _widen_levels(job: Any) -> dict[str, Array]:
    levels = {imt: widened(np.sort(np.array(job.imtls[imt], float))) for imt in job.imtls}
    job.hazard_imtls = {imt: values.tolist() for imt, values in levels.items()}
    return levels


def _sites(collection: Any, job: Any, gsims: Sequence[Any]) -> StudySites:
    """The engine keeps only the site parameters that the job's own GSIMs read."""
    if "vs30" not in collection.array.dtype.names and job.reference_vs30_value:
        collection.add_col("vs30", float, job.reference_vs30_value)
    array = collection.array
    for name in sorted({name for gsim in gsims for name in gsim.REQUIRES_SITES_PARAMETERS}):
        if name not in array.dtype.names or (name == "vs30" and not (array[name] > 0).all()):
            raise InputError(f"The model needs each site's {name}: give it in a site model.")
    has_ids = "custom_site_id" in array.dtype.names
    names = np.char.decode(array["custom_site_id"], "utf-8") if has_ids else None
    lon, lat, vs30 = (np.array(array[name], float) for name in ("lon", "lat", "vs30"))
    return StudySites(lon, lat, vs30, names)


def _run_tasks(
    calculator: Any, layout: Any, plans: list[Plan], sites: StudySites, workers: int
) -> list[SiteHazard]:
    from openquake.baselib import parallel

    from oq_nonergodic.engine.jobs.study_tasks import Done, Work, study_sites

    work = Work(
        layout.groups, layout.gsims, plans, calculator.sitecol, len(sites) <= StudySites.FEW
    )
    most = np.clip(len(sites) / workers, _LEAST_SITES_PER_TASK, _MOST_SITES_PER_TASK)
    places_km = Projection.centred_on(sites.lon, sites.lat).to_km(sites.lon, sites.lat)
    tiles = [(work, tile) for tile in partition(places_km, np.ceil(most))]
    tasks = parallel.Starmap(study_sites, tiles, h5=calculator.datastore.hdf5)
    hazards: list[SiteHazard] = []
    notices: dict[str, None] = {}

    def steps(results: Any) -> Any:
        done: Done
        for done in results:
            hazards.extend(done.hazards)
            notices.update(dict.fromkeys(done.notices))
            yield from range(done.steps)

    for _ in progress(steps(tasks), "Hazard", 2 * len(sites) * len(plans)):
        pass
    for message in notices:
        notice(message)
    return hazards
