"""Kriged site terms as the engine's amplification and site files."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from oq_nonergodic.api.files import ModelLike, as_model, name_of, saved_for_a_job
from oq_nonergodic.common import imts as imt_names
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.common.output import check_folder
from oq_nonergodic.engine.amplification import files
from oq_nonergodic.flatfile.table import TableLike, read_table
from oq_nonergodic.store.locate import is_shipped


def write_amplification(
    model: ModelLike,
    sites: TableLike,
    folder: str | os.PathLike[str],
    *,
    imts: str | Iterable[str] | None = None,
    gsim: str | None = None,
    step: float = 0.0001,
) -> files.Amplification:
    """Write kriged site terms as the engine's `amplification.csv` and `site_model.csv`.

    Parameters
    ----------
    model : model, path or shipped name
        One with kriged site terms. The job names the model's file, so a model object is saved
        as `model.hdf5` in `folder`. Another model there is refused.
    sites : data frame or path
        `lon` and `lat` in degrees, and any other site parameters, as in a site model.
    folder : path
        Where to write the files.
    imts : str or list of str, optional
        Those of the job (default: all).
    gsim : str, optional
        The GSIM to name in the job (default: what the terms are relative to).
    step : float
        In ln units. Factors and sigmas are rounded to it, so that sites share codes.

    Returns
    -------
    Amplification
        `job_lines` is the text for a job.ini in the current folder, and `to_frame()` has each
        site's `ln_factor` and `sigma`.

    Examples
    --------
    >>> import pandas
    >>> from oq_nonergodic import fit_mixed, krige_site_terms, read_flatfile, write_amplification
    >>> model = fit_mixed(read_flatfile("flatfile.csv", "PGA"), workers=1)
    >>> sites = pandas.DataFrame({"lon": [13.0, 13.4], "lat": [42.5, 42.3], "vs30": 500})
    >>> written = write_amplification(krige_site_terms(model, workers=1), sites, "soil")
    >>> written.job_lines.splitlines()[0]
    'site_model_file = soil/site_model.csv'
    """
    kriged, folder = as_model(model, with_maps=False), Path(folder)
    terms = kriged.site_terms
    if terms is None:
        raise InputError(
            f"{name_of(model)} has no kriged site terms: run `oq-nonergodic site-terms` on it."
        )
    check_folder(folder, "the two files")
    site_file = (folder / files.SITE_FILE).resolve()
    if isinstance(sites, str | os.PathLike) and Path(sites).resolve() == site_file:
        raise InputError(f"-o {folder} would overwrite {sites}: choose another folder.")
    imts = imt_names.ordered(imts or terms.imts)
    result = files.amplify(terms, read_table(sites), imts, step)
    folder.mkdir(parents=True, exist_ok=True)
    with saved_for_a_job(model, folder / "model.hdf5") as file:
        files.write(result, folder)
    if not (gsim or terms.reference.gsim or kriged.kind != "site_terms"):
        gsim = "YOUR_GSIM"
        notice("Put your GSIM's name in place of YOUR_GSIM, or give it with --gsim.")
    # The engine's classical amplification takes PGA and SA only.
    classical = [imt for imt in imts if imt != "PGV"]
    named = file if is_shipped(file) else files.relative(file)
    return replace(result, job_lines=files.job_lines(classical, folder, named, gsim or ""))
