"""Reading the engine's scenario job into a scenario that we can simulate."""

import os
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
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
from oq_nonergodic.engine.jobs import scenario_correlation, scenario_sites
from oq_nonergodic.engine.jobs.scenario_motions import Motions, engine_errors
from oq_nonergodic.engine.jobs.scenario_sites import SiteModel
from oq_nonergodic.engine.jobs.site_files import SiteFile
from oq_nonergodic.flatfile.station_data import StationData
from oq_nonergodic.flatfile.station_files import read_stations
from oq_nonergodic.simulation.coregional import covered
from oq_nonergodic.simulation.scenario import Branch, Recordings, Scenario


@dataclass(frozen=True, eq=False)
class ScenarioJob:
    """`sites` is the engine's collection, and `shaken` indexes those near enough to shake."""

    scenario: Scenario
    imts: tuple[str, ...]
    sites: Any
    shaken: Array
    fields: int
    seed: tuple[int, int]
    truncation_level: float
    inputs: tuple[str, ...]


def read_job(path: str | os.PathLike[str]) -> ScenarioJob:
    if not Path(path).is_file():
        raise InputError(f"There is no job file {path}: give the path of a scenario's job.ini.")
    require_engine("`simulate`")
    with tempfile.TemporaryDirectory() as scratch, engine_errors(path):
        from openquake.commonlib import readinput

        parameters = readinput.get_params(os.path.abspath(path))
        inputs = parameters["inputs"]
        files = tuple(_paths(inputs))
        _check_supported(parameters, path)
        if inputs.get("rupture_model", "").endswith(".json"):
            inputs["rupture_model"] = _as_xml(inputs["rupture_model"], Path(scratch, "rupture.xml"))
        station_file = inputs.pop("station_data", None)
        stations = read_stations(station_file) if station_file else StationData.none()
        site_files = [
            SiteFile.read(name, Path(scratch, f"sites_{number}.csv"))
            for number, name in enumerate(inputs.get("site_model", []))
        ]
        if site_files:
            inputs["site_model"] = [file.engine_path for file in site_files]
        # Set afterwards, since here each GSIM gets its own model, not one for all.
        name = parameters.pop("ground_motion_correlation_model", None)
        job = readinput.get_oqparam(parameters)
        gsims = _weighted_gsims(job)
        job.ground_motion_correlation_model = (name or "").strip() or None
        return _assembled(job, gsims, site_files, stations, files)


def _assembled(
    job: Any,
    gsims: list[tuple[float, Any]],
    site_files: list[SiteFile],
    stations: StationData,
    files: tuple[str, ...],
) -> ScenarioJob:
    imts, rupture = _job_imts(job), _rupture(job)
    site_model = SiteModel.of(job, site_files, stations)
    sites = scenario_sites.job_sites(job, site_model)
    count = job.number_of_ground_motion_fields
    limits.check(limits.FIELD_VALUES, len(sites) * len(imts) * count, "The job")
    motions = Motions(job, rupture, [gsim for _, gsim in gsims])
    shaken = motions.within_reach(sites).sids
    _notice_far_sites(len(sites), len(shaken))
    stations, at_stations = _near_stations(job, stations, sites, site_model, motions)
    rows = scenario_sites.collection(np.concatenate([sites.array[shaken], at_stations]))
    asked = imt_names.ordered([*imts, *stations.imts])
    models = [
        scenario_correlation.scenario_field_model(job, gsim, asked, bool(len(stations)))
        for _, gsim in gsims
    ]
    joint = _joint_imts(imts, stations, models, motions, rows)
    context = motions.context(rows)
    branches = [
        Branch(weight, partial(motions.moments, context, gsim, joint), model)
        for (weight, gsim), model in zip(gsims, models, strict=True)
    ]
    between = scenario_correlation.between_event_correlation(job, joint, bool(len(stations)))
    epicentre = rupture.hypocenter.x, rupture.hypocenter.y
    recordings = _recordings(stations, joint)
    scenario = Scenario(joint, rows.lons, rows.lats, recordings, branches, between, epicentre)
    seed, level = (job.ses_seed, job.random_seed), field_models.truncation_level(job)
    return ScenarioJob(scenario, imts, sites, shaken, count, seed, level, files)


def _check_supported(parameters: dict[str, Any], path: Any) -> None:
    inputs = parameters["inputs"]
    has_rupture = "rupture_model" in inputs or parameters.get("rupture_dict")
    if not parameters.get("calculation_mode", "").startswith("scenario") or not has_rupture:
        raise InputError(
            f"{path} is not a scenario with a rupture: give a job with calculation_mode = "
            "scenario, scenario_damage or scenario_risk, and a rupture_model_file."
        )
    settings = ("secondary_perils", "override_vs30", "hazard_calculation_id")
    unsupported = [name for name in settings if parameters.get(name)]
    unsupported += [f"{name}_file" for name in ("amplification", "gmfs") if name in inputs]
    if unsupported:
        raise InputError(
            f"{path} sets {unsupported[0]}, which `simulate` does not apply: remove it."
        )
    if not parameters.get("number_of_ground_motion_fields", "0").strip("0 "):
        raise InputError(f"{path} asks for no fields: set number_of_ground_motion_fields.")


def _weighted_gsims(job: Any) -> list[tuple[float, Any]]:
    from openquake.commonlib import readinput

    tree = readinput.get_gsim_lt(job)
    if len(tree.values) > 1:
        raise InputError("The GSIM logic tree has several branch sets: a scenario takes one.")
    if type(tree.branches[0].gsim).__name__ == "FromFile":
        raise InputError("The job has no GSIM: set gsim or gsim_logic_tree_file.")
    if any(len(branch.weight.dic) > 1 for branch in tree.branches):
        notice("A field is joint over IMTs, so weights that depend on the IMT are not used.")
    return [(branch.weight["weight"], branch.gsim) for branch in tree.branches]


def _job_imts(job: Any) -> tuple[str, ...]:
    """In the order of a risk job, which in engine 3.23 takes the fields' columns by position."""
    from openquake.commonlib import readinput

    if job.risk_files:
        readinput.get_crmodel(job)  # which sets the IMTs of its functions
    if not job.imtls:
        raise InputError("The job has no IMT: set intensity_measure_types.")
    names = dict.fromkeys(map(imt_names.canonical, [*job.risk_imtls, *sorted(job.imtls)]))
    return tuple(sorted(names, key=lambda imt: 0.0 if imt == "PGV" else imt_names.period(imt)))


def _as_xml(path: str, copy: Path) -> str:
    """ShakeMap's rupture.json. Left to itself, the engine writes the XML over the user's file."""
    from openquake.hazardlib.shakemap import parsers

    convert = getattr(parsers, "convert_to_oq_xml", None)
    if convert is None or convert(path, str(copy)) != str(copy):
        raise InputError(f"This engine cannot read {path}: give the rupture as XML.")
    return str(copy)


def _rupture(job: Any) -> Any:
    from openquake.commonlib import readinput
    from openquake.hazardlib.shakemap import parsers
    from openquake.hazardlib.source import rupture as ruptures

    path = job.inputs.get("rupture_model", "")
    if path.endswith(".csv"):
        table = getattr(ruptures, "get_ruptures_aw", ruptures.get_ruptures)(path)
        if len(table.array) != 1:
            raise InputError(f"{path} has {len(table.array)} ruptures: `simulate` takes one.")
        return ruptures.get_ebr(table.array[0], table.geom[0], "*").rupture
    rupture = readinput.get_rupture(job)
    # Since 3.25 the engine moves a hypocentre that is off the rupture.
    adjust = getattr(parsers, "adjust_hypocenter", None)
    return adjust(rupture)[0] if adjust else rupture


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
    imts: tuple[str, ...], stations: StationData, models: list[Any], motions: Motions, rows: Any
) -> tuple[str, ...]:
    """The job's IMTs, and those of the stations that every GSIM and field model covers."""
    recorded = [imt for imt, v in zip(stations.imts, stations.motion, strict=True) if (v > 0).any()]
    others = [imt for imt in recorded if imt not in imts]
    for model in models:
        for imt in imts:
            field_models.check_covers(model, imt)
        others = covered(others, model.imts)
    probe = motions.context(scenario_sites.collection(rows.array[-1:]))
    others = [imt for imt in others if motions.cover(probe, imt)]
    if unused := [imt for imt in recorded if imt not in (*imts, *others)]:
        notice(
            f"{', '.join(unused)} of {stations.name}: not used, being outside the GSIM or the "
            "correlation model."
        )
    return imt_names.ordered([*imts, *others])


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
