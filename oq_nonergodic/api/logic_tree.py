"""Posterior draws as the engine's GSIM logic tree."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from oq_nonergodic.engine.jobs import logic_tree

if TYPE_CHECKING:
    from oq_nonergodic.api.files import ModelLike


def write_logic_tree(
    model: "ModelLike",
    path: str | os.PathLike[str],
    draws: int,
    *,
    first: int = 0,
    trt: str | None = None,
    site_term: bool = True,
) -> None:
    """Write posterior draws as the equally weighted branches of a GSIM logic tree.

    Parameters
    ----------
    model : model, path or shipped name
        The tree names the model's file, so a model object is saved beside it, as `path` with the
        ending `.hdf5`. Another model there is refused.
    path : path
        The XML file to write, for a job's `gsim_logic_tree_file`.
    draws : int
        The number of branches, at most 183.
    first : int
        The number of the first draw.
    trt : str, optional
        The sources' tectonic region type. Default: the model's, such as `Active Shallow Crust`.
    site_term : bool
        False for a job with an amplification file.

    Examples
    --------
    >>> from oq_nonergodic import write_logic_tree
    >>> write_logic_tree("NonErgodicItaly", "tree.xml", draws=50)
    """
    branches = logic_tree.DrawnBranches(draws, first, trt, site_term)
    if isinstance(model, str | os.PathLike):
        return logic_tree.write_logic_tree(os.fspath(model), branches, path)
    from oq_nonergodic.api.files import as_ground_motion_model, saved_for_a_job

    with saved_for_a_job(as_ground_motion_model(model), Path(path).with_suffix(".hdf5")) as file:
        logic_tree.write_logic_tree(file, branches, path)
