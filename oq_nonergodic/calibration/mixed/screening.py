"""The Gaussian process's list of faulty records, for a mixed-effects fit that asks for it."""

from dataclasses import replace

import numpy as np

from oq_nonergodic.calibration.faults.verdict import notice_faults
from oq_nonergodic.calibration.gp.hyperparameters import judge
from oq_nonergodic.calibration.gp.options import GPOptions
from oq_nonergodic.calibration.gp.priors import Hyperprior
from oq_nonergodic.calibration.gp.problem import problems_of
from oq_nonergodic.calibration.training import Training
from oq_nonergodic.models.faults import Faults


def screened(training: Training, leave_out: bool, workers: int | None) -> tuple[Training, Faults]:
    """The faults, at a GP's usual hyperparameters, and what is to be fitted."""
    options = GPOptions()
    hyperprior = Hyperprior.of(options.switched_on)
    problems = problems_of(training, options.cell_km, has_cells=False)
    verdict = judge(problems, dict.fromkeys(problems, hyperprior.values(hyperprior.start)), workers)
    faults = verdict.faults()
    faults = replace(faults, weight=np.full(len(faults), 0.0 if leave_out else 1.0))
    if not leave_out:
        notice_faults(faults, "They are fitted like the rest: --robust leaves them out.")
        return training, faults
    notice_faults(faults, "They are left out; `info` and --faults CSV list them.")
    motions = training.records.motions.items()
    sound = {imt: np.where(verdict.at(imt), np.nan, values) for imt, values in motions}
    kept = replace(training.records, motions=sound)
    crs = training.projection.crs
    return Training.of(kept, None, crs, training.form, training.tectonic), faults
