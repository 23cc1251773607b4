"""What a model holds. For a file, this reads its stored summary and imports no numerics."""

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING

from oq_nonergodic.common.errors import InputError
from oq_nonergodic.common.imts import ordered
from oq_nonergodic.common.summary import Summary
from oq_nonergodic.store.container import read_summary
from oq_nonergodic.store.locate import locate

if TYPE_CHECKING:
    from oq_nonergodic.api.files import ModelLike


def model_info(model: "ModelLike", imts: str | Iterable[str] | None = None) -> Summary:
    """A model's data, coefficients, deviations, scores and provenance: what `info` prints.

    Parameters
    ----------
    model : model, path or shipped name
    imts : str or list of str, optional
        Default: all.

    Returns
    -------
    Summary
        A dict of JSON data, whose `to_frame()` has a row for each IMT. Deviations are in ln units.

    Examples
    --------
    >>> from oq_nonergodic import model_info
    >>> info = model_info("NonErgodicItaly", ["PGA", "SA(1.0)"])
    >>> info["kind"], info.to_frame()[["imt", "tau", "phi"]].shape
    ('gp', (2, 3))
    """
    if isinstance(model, str | os.PathLike):
        name, summary = os.fspath(model), Summary(read_summary(locate(model)))
    else:
        from oq_nonergodic.api.files import as_model

        name, summary = "The model", as_model(model).summary()
    if imts:
        held = summary.get("imts", {})
        if missing := [imt for imt in ordered(imts) if imt not in held]:
            raise InputError(f"{name} has no {', '.join(missing)}: choose from {', '.join(held)}.")
        summary["imts"] = {imt: held[imt] for imt in ordered(imts)}
    return summary
