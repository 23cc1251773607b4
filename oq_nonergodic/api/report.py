"""One HTML page to judge a model by."""

import hashlib
import os
from collections.abc import Iterable

from oq_nonergodic.api.files import ModelLike, as_model
from oq_nonergodic.common.output import check_output
from oq_nonergodic.report import page
from oq_nonergodic.store.locate import locate


def write_report(
    model: ModelLike, path: str | os.PathLike[str], *, imts: str | Iterable[str] | None = None
) -> None:
    """Write one HTML page to judge a model by, which needs no other file and no network.

    Parameters
    ----------
    model : model, path or shipped name
        Given as a file, it is identified on the page by its name and SHA-256.
    path : path
        The page to write.
    imts : str or list of str, optional
        Those that get maps and residual plots (default: PGA, 0.2 s and 1 s).

    Examples
    --------
    >>> from oq_nonergodic import fit_mixed, read_flatfile, write_report
    >>> model = fit_mixed(read_flatfile("flatfile.csv", "PGA"), workers=1)
    >>> write_report(model, "report.html")
    """
    name = sha256 = ""
    if isinstance(model, str | os.PathLike):
        file = locate(model)
        check_output(path, file)
        name, sha256 = file.name, hashlib.sha256(file.read_bytes()).hexdigest()
    page.write_report(as_model(model), path, name, imts, sha256)
