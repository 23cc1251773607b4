"""Reading the engine's scenario job into a scenario that we can simulate."""

import os
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from oq_nonergodic.common import imts as imt_names
from oq_nonergodic.common import limits
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.engine.attachment.installed import require_engine
from oq_nonergodic.engine.correlation import field_models
from oq_nonergodic.engine.gsims.job_checks import check_job, state_revisions
from oq_nonergodic.engine.jobs import scenario_correlation, scenario_sites
from oq_nonergodic.engine.jobs.engine_messages import engine_errors, engine_warnings
from oq_nonergodic.engine.jobs.follow_on import RiskSettings
from oq_nonergodic.engine.jobs.scenario_motions import Motions
from oq_nonergodic.engine.jobs.scenario_rupture import read_rupture
from oq_nonergodic.engine.jobs.scenario_sites import SiteModel
from oq_nonergodic.engine.jobs.site_files import SiteFile
from oq_nonergodic.flatfile.station_data import StationData
from oq_nonergodic.flatfile.station_files import read_stations
from oq_nonergodic.simulation.components import FieldModel
from oq_nonergodic.simulation.coregional import covered
from oq_nonergodic.simulation.results import ScenarioFields
from oq_nonergodic.simulation.scenario import Branch, Recordings, Scenario

_REFUSED = (
    "secondary_perils", "override_vs30", "site_labels", "hazard_calculation_id", "shakemap_id",
    "shakemap_uri",
)  # fmt: skip
_NO_SPREAD = 1e-9
_REFUSED_FILES = ("amplification", "gmfs", "shakemap")
_NOT_APPLIED = ("minimum_intensity", "extreme_gmv", "number_of_logic_tree_samples")


@dataclass(frozen=True, eq=False)
class ScenarioJob:
    """`sites` is the engine's collection, and `shaken` indexes those near enough to shake.

    `site_id` holds the user's own id of each site, and `risk` what a follow-on job keeps.
    """

    scenario: Scenario
    imts: tuple[str, ...]
    sites: Any
    site_id: Array | None
    shaken: Array
    fields: int
    seed: tuple[int, int]
    truncation_level: float
    inputs: tuple[str, ...] = ()
    risk: RiskSettings | None = None

    def simulate(self, leave_one_out: bool = False) -> ScenarioFields:
        with engine_warnings():
            left_out = self.scenario.leave_one_out() if leave_one_out else None
            drawn = self.scenario.simulate(self.imts, self.fields, self.seed, self.truncation_level)
        site_id = None if self.site_id is None else self.site_id[self.shaken]
        return replace(drawn, site_id=site_id, left_out=left_out)


def read_job(path: str | os.PathLike[str], fields: int | None = None) -> ScenarioJob:
    """`fields` takes the place of the job's own number of them."""
    if not Path(path).is_file():
        raise InputError(f"There is no job file {path}: give the path of a scenario's job.ini.")
    require_engine("`simulate`")
    with tempfile.TemporaryDirectory() as scratch, engine_errors(path), engine_warnings():
        from openquake.commonlib import readinput

        parameters = readinput.get_params(os.path.abspath(path))
        if fields is not None:
            parameters["number_of_ground_motion_fields"] = str(max(fields, 1))
        inputs = parameters["inputs"]
        _check_supported(parameters, path)
        files, risk = tuple(_paths(inputs)), RiskSettings.of(parameters)
        station_file = inputs.pop("station_data", None)
        stations = read_stations(station_file) if station_file else StationData.none()
        if places_only := "sites" in inputs and "site_model" not in inputs:  # from `sites_csv`
            inputs["site_model"] = [inputs.pop("sites")]
        site_files = [
            SiteFile.read(name, Path(scratch, f"sites_{number}.csv"))
            for number, name in enumerate(inputs.get("site_model", []))
        ]
        if site_files:
            inputs["site_model"] = [file.engine_path for file in site_files]
        # Set afterwards, since here each GSIM gets its own model, not one for all.
        name = parameters.pop("ground_motion_correlation_model", None)
        job = readinput.get_oqparam(parameters)
        job.prefer_global_site_params = places_only or job.prefer_global_site_params
        count = job.number_of_ground_motion_fields if fields is None else fields
        motions, weights = _motions(job)
        job.ground_motion_correlation_model = (name or "").strip() or None
        check_job(job, motions.gsims, [state_revisions])
        found = _assembled(motions, weights, site_files, stations, count)
        return replace(found, inputs=files, risk=risk)


def _assembled(
    motions: Motions,
    weights: list[float],
    site_files: list[SiteFile],
    stations: StationData,
    count: int,
) -> ScenarioJob:
    job, gsims = motions.job, motions.gsims
    imts = _job_imts(job)
    with engine_errors("the sites or the exposure"):
        site_model = SiteModel.of(job, gsims, site_files, stations)
        sites, site_id = scenario_sites.job_sites(job, gsims, site_model)
    limits.check(limits.FIELD_VALUES, len(sites) * len(imts) * count, "The job")
    shaken = motions.within_reach(sites).sids
    _notice_far_sites(len(sites), len(shaken))
    stations, at_stations = _near_stations(job, stations, sites, site_model, motions)
    rows = scenario_sites.collection(np.concatenate([sites.array[shaken], at_stations]))
    recorded = [imt for imt, v in zip(stations.imts, stations.motion, strict=True) if (v > 0).any()]
    any_file = any(field_models.gsim_use(gsim).model for gsim in gsims)
    models = [
        scenario_correlation.scenario_field_model(job, gsim, imts, recorded, any_file)
        for gsim in gsims
    ]
    joint = _joint_imts(imts, recorded, stations.name, models, motions, rows)
    context = motions.context(rows)
    level = field_models.truncation_level(job)
    # Medians alone need no covariance.
    moments = partial(motions.moments, context, apart=bool(len(stations)) or level > _NO_SPREAD)
    branches = [
        Branch(weight, partial(moments, gsim, joint), model, _text(gsim))
        for weight, gsim, model in zip(weights, gsims, models, strict=True)
    ]
    between = scenario_correlation.between_event_correlation(job, joint, bool(len(stations)))
    hypocentre, recordings = motions.source.rupture.hypocenter, _recordings(stations, joint)
    epicentre = hypocentre.x, hypocentre.y
    scenario = Scenario(joint, rows.lons, rows.lats, recordings, branches, between, epicentre)
    seed = job.ses_seed, job.random_seed
    return ScenarioJob(scenario, imts, sites, site_id, shaken, count, seed, level)


def _check_supported(parameters: dict[str, Any], path: Any) -> None:
    inputs = parameters["inputs"]
    unsupported = [name for name in _REFUSED if parameters.get(name, "").strip("{}[] ")]
    unsupported += [f"{name}_file" for name in _REFUSED_FILES if name in inputs]
    has_rupture = "rupture_model" in inputs or parameters.get("rupture_dict") or unsupported
    if not parameters.get("calculation_mode", "").startswith("scenario") or not has_rupture:
        raise InputError(
            f"{path} is not a scenario with a rupture: give a job with calculation_mode = "
            "scenario, scenario_damage or scenario_risk, and a rupture_model_file."
        )
    if unsupported:
        raise InputError(
            f"{path} sets {unsupported[0]}, which `simulate` does not apply: remove it."
        )
    if not parameters.get("number_of_ground_motion_fields", "0").strip("0 "):
        raise InputError(f"{path} asks for no fields: set number_of_ground_motion_fields.")
    if passed := [name for name in _NOT_APPLIED if parameters.get(name, "").strip("0. ")]:
        notice(f"`simulate` does not apply {' or '.join(passed)} to its fields.")


def _motions(job: Any) -> tuple[Motions, list[float]]:
    """With the GSIMs of the rupture's tectonic type, in an order of their own."""
    from openquake.commonlib import readinput

    with engine_errors(
        f"the rupture in {Path(job.inputs.get('rupture_model', 'rupture_dict')).name}"
    ):
        source = read_rupture(job)
    tree = readinput.get_gsim_lt(job)
    if type(tree.branches[0].gsim).__name__ == "FromFile":
        raise InputError("The job has no GSIM: set gsim or gsim_logic_tree_file.")
    region_type = next(iter(tree.values)) if len(tree.values) == 1 else source.region_type
    if region_type not in tree.values:
        raise InputError(
            f"The GSIM logic tree has several branch sets ({', '.join(tree.values)}), and the "
            "rupture is of none of those types: keep one, or give the rupture's `trt`."
        )
    branches = [branch for branch in tree.branches if branch.trt == region_type]
    branches.sort(key=lambda branch: (_text(branch.gsim), branch.weight["weight"]))
    if any(len(branch.weight.dic) > 1 for branch in branches):
        notice("A field is joint over IMTs, so weights that depend on the IMT are not used.")
    gsims = [branch.gsim for branch in branches]
    needed = {name for gsim in gsims for name in gsim.REQUIRES_SITES_PARAMETERS}
    weights = [branch.weight["weight"] for branch in branches]
    job.req_site_params = sorted(needed - {"lon", "lat"})
    return Motions(job, source, str(region_type), gsims), weights


def _text(gsim: Any) -> str:
    return " ".join(str(gsim).split())


def _job_imts(job: Any) -> tuple[str, ...]:
    """In the order of a risk job, which in engine 3.23 takes the fields' columns by position."""
    from openquake.commonlib import readinput
    from openquake.hazardlib.imt import from_string

    if job.risk_files:
        with engine_errors("the fragility or vulnerability"):
            readinput.get_crmodel(job)  # which sets the IMTs of its functions
    if not job.imtls:
        raise InputError("The job has no IMT: set intensity_measure_types.")
    names = (imt_names.parse(imt) or imt for imt in [*job.risk_imtls, *sorted(job.imtls)])
    return tuple(sorted(dict.fromkeys(names), key=lambda imt: from_string(imt).period))


def _ordered(imts: Sequence[str]) -> tuple[str, ...]:
    """The usual order, and then any IMT that only the engine knows, such as AvgSA."""
    others = {imt for imt in imts if not imt_names.parse(imt)}
    return (*imt_names.ordered(set(imts) - others), *sorted(others))


def _notice_far_sites(sites: int, shaken: int) -> None:
    if not shaken:
        raise InputError(
            "No site is within maximum_distance of the rupture: raise it, or check that "
            "longitudes and latitudes are not swapped."
        )
    if shaken < sites:
        notice(f"{sites - shaken} site(s) lie beyond maximum_distance, and get no motion.")


def _near_stations(
    job: Any, stations: StationData, sites: Any, site_model: SiteModel | None, motions: Motions
) -> tuple[StationData, Array]:
    """The stations within the maximum distance, and their rows as sites."""
    if not len(stations):
        return stations, sites.array[:0]
    with warnings.catch_warnings(action="ignore"):  # said below, of the stations that are used
        context = motions.within_reach(
            scenario_sites.station_sites(job, stations, sites, site_model)
        )
    near = context.sids[context.rrup <= (getattr(job, "maximum_distance_stations", None) or np.inf)]
    if not len(near):
        notice(
            f"Every station of {stations.name} lies beyond the maximum distance from the rupture, "
            "so the fields are unconditioned; check that longitude and latitude are not swapped."
        )
        return StationData.none(), sites.array[:0]
    if len(near) < len(stations):
        notice(f"{len(stations) - len(near)} station(s) lie beyond the maximum distance: left out.")
    stations = stations.take(near)
    return stations, scenario_sites.station_sites(job, stations, sites, site_model).array


def _joint_imts(
    imts: tuple[str, ...],
    recorded: list[str],
    file_name: str,
    models: list[FieldModel],
    motions: Motions,
    rows: Any,
) -> tuple[str, ...]:
    """The job's IMTs, and those of the stations that every GSIM and field model covers."""
    others = [imt for imt in recorded if imt not in imts]
    for model in models:
        for imt in imts:
            field_models.check_covers(model, imt)
        others = covered(others, model.imts)
    probe = motions.context(scenario_sites.collection(rows.array[-1:]))
    others = [imt for imt in others if motions.cover(probe, imt)]
    if unused := [imt for imt in recorded if imt not in (*imts, *others)]:
        notice(
            f"{', '.join(unused)} of {file_name}: not used, being outside the GSIM or the "
            "correlation model."
        )
    return _ordered([*imts, *others])


def _recordings(stations: StationData, imts: tuple[str, ...]) -> Recordings:
    ln_motion, error_sd = np.full((2, len(imts), len(stations)), np.nan)
    for row, imt in enumerate(stations.imts):
        if imt in imts:
            ln_motion[imts.index(imt)] = np.log(stations.motion[row])
            error_sd[imts.index(imt)] = stations.ln_sigma[row]
    return Recordings(stations.name, stations.station_id, ln_motion, error_sd)


def _paths(inputs: Any) -> Iterator[str]:
    if isinstance(inputs, str):
        yield inputs
    elif isinstance(inputs, dict | list | tuple):
        for item in inputs.values() if isinstance(inputs, dict) else inputs:
            yield from _paths(item)
