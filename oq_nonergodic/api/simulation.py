"""Fields for the engine's scenario job, and the damage or risk that follows from them."""

import os
from dataclasses import replace
from pathlib import Path

from oq_nonergodic.common.errors import InputError
from oq_nonergodic.common.output import check_folder
from oq_nonergodic.simulation.results import ScenarioFields


def simulate(
    job: str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    fields: int | None = None,
    format: str | None = None,
    leave_one_out: bool = False,
    run: bool = False,
) -> ScenarioFields:
    """Draw ground-motion fields that are joint over sites and IMTs, given any stations.

    Parameters
    ----------
    job : path
        The engine's own job.ini for a `scenario`, `scenario_damage` or `scenario_risk`.
    output : path, optional
        A folder for the fields and their summary. For a damage or risk job it also gets
        `follow_on.ini`, which is that job with these fields as its hazard.
    fields : int, optional
        How many, in place of the job's `number_of_ground_motion_fields`. With 0 there are only
        the median and σ.
    format : {"csv", "hdf5"}, optional
        Of the written fields. By default CSV up to 200,000 sites × fields.
    leave_one_out : bool
        Also predict each station from the others.
    run : bool
        Run `follow_on.ini` in the engine, and export its tables to `follow_on` in `output`.

    Returns
    -------
    ScenarioFields
        Motions are in g (PGV in cm/s), and their moments in natural logs.

    Examples
    --------
    >>> import oq_nonergodic as ne
    >>> with open("job.ini", "w") as job:
    ...     _ = job.write('''[general]
    ... calculation_mode = scenario
    ... rupture_dict = {'lon': 13.4, 'lat': 42.3, 'dep': 9, 'mag': 6.2, 'rake': -90}
    ... sites = 13.45 42.35, 13.6 42.5
    ... reference_vs30_value = 500
    ... gsim = BooreEtAl2014
    ... ground_motion_correlation_model = LothBaker2013
    ... intensity_measure_types = PGA, SA(1.0)
    ... maximum_distance = 200
    ... truncation_level = 3
    ... number_of_ground_motion_fields = 100''')
    >>> shaking = ne.simulate("job.ini", "fields")
    >>> shaking.motion.shape
    (2, 2, 100)
    >>> list(shaking.to_frame())
    ['lon', 'lat', 'imt', 'ln_median', 'ln_sigma']
    >>> ax = shaking.plot(imt="SA(1.0)")
    """
    if format not in (None, "csv", "hdf5"):
        raise InputError(f"There is no format {format!r} for fields: write csv or hdf5.")
    if fields is not None and (not hasattr(fields, "__index__") or fields < 0):
        raise InputError(f"fields = {fields!r} is no count: give a whole number from 0 up.")
    if output is None and run:
        raise InputError("--run needs the fields on disk: give -o DIR (in Python, `output`).")
    if output is not None:
        if fields == 0:
            raise InputError("There would be no fields to write: ask for one or more.")
        check_folder(output, "the fields")
    from oq_nonergodic.engine.jobs import follow_on
    from oq_nonergodic.engine.jobs.gmf_files import FieldFiles
    from oq_nonergodic.engine.jobs.scenario_job import read_job

    scenario = read_job(job, fields)
    if run and scenario.risk is None:
        raise InputError(
            f"--run has nothing to run, since {job} is hazard alone: give a scenario_damage or "
            "scenario_risk job."
        )
    if output is None:
        return scenario.simulate(leave_one_out)
    files = FieldFiles.planned(Path(output), format, scenario, leave_one_out)
    result = files.write(scenario.simulate(leave_one_out))
    if run and result.follow_on:
        return replace(result, exports=tuple(follow_on.run_job(result.follow_on)))
    return result
