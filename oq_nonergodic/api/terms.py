"""A model's terms and their standard errors, as tables."""

import os
from pathlib import Path

from oq_nonergodic.api.files import ModelLike, as_model, name_of
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.common.output import check_folder, check_writable, write_csv
from oq_nonergodic.models.ground_motion import GroundMotionModel
from oq_nonergodic.report.term_tables import TermTable, term_tables


def model_terms(
    model: ModelLike, folder: str | os.PathLike[str] | None = None
) -> dict[str, TermTable]:
    """The terms of a model's events and stations, and of its zones and paths if it has any.

    Parameters
    ----------
    model : model, path or shipped name
    folder : path, optional
        Where to write each table as a CSV file. By default nothing is written.

    Returns
    -------
    dict
        Tables named `events`, `stations`, `zones` and `paths`. Each one's `to_frame()` has a row
        per term and IMT, with `term_ln` and `standard_error_ln`.

    Examples
    --------
    >>> from oq_nonergodic import model_terms
    >>> stations = model_terms("NonErgodicItaly")["stations"].to_frame()
    >>> list(stations)[-4:]
    ['imt', 'records', 'term_ln', 'standard_error_ln']
    """
    fitted = as_model(model, with_maps=False)
    if not isinstance(fitted, GroundMotionModel):
        raise InputError(
            f"{name_of(model)} is of kind '{fitted.kind}', which has no such terms: use a model "
            "made by `fit`."
        )
    tables = term_tables(fitted)
    if folder is not None:
        _write(tables, Path(folder))
    return tables


def _write(tables: dict[str, TermTable], folder: Path) -> None:
    check_folder(folder, "the tables")
    folder.mkdir(parents=True, exist_ok=True)
    for name in tables:
        check_writable(folder / f"{name}.csv")
    for name, table in tables.items():
        write_csv(folder / f"{name}.csv", table.header, table.rows())
    for name in ("zones", "paths"):
        if name not in tables and (path := folder / f"{name}.csv").exists():
            notice(f"{path} is not from this model, which has no {name}.")
