"""What both kinds of correlation start from: a model, a GSIM or the user's own residuals."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from oq_nonergodic.api.files import ModelLike, as_model, name_of
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.engine.gsims.backbone import EngineBackbone
from oq_nonergodic.flatfile.residual_table import ResidualTable, read_residuals
from oq_nonergodic.flatfile.table import TableLike
from oq_nonergodic.models.ground_motion import GroundMotionModel
from oq_nonergodic.store.locate import is_shipped


def check_source(source: object, records: object, residuals: object, columns: object) -> None:
    """Refuses any mixture of the two ways to give residuals."""
    if not (source is None) == (records is None) == (residuals is not None):
        raise InputError("Give either a model or GSIM and its records, or residuals=.")
    if columns and residuals is None:
        raise InputError("columns= describes residuals=: give a flatfile's to read_flatfile.")


def is_path(text: str) -> bool:
    """Whether `text` is meant as a file's path, and not as a GSIM or a shipped model."""
    return not text.startswith("[") and (Path(text).is_file() or bool({*"./\\"} & {*text}))


def model_or_gsim(source: ModelLike | EngineBackbone) -> GroundMotionModel | EngineBackbone:
    """What gives the medians that residuals are taken from."""
    if isinstance(source, EngineBackbone):
        return source
    if isinstance(source, str) and not (is_path(source) or is_shipped(source)):
        return EngineBackbone.parse(source)
    model = as_model(source)
    if not isinstance(model, GroundMotionModel):
        raise InputError(
            f"{name_of(source)} is of kind '{model.kind}' and predicts no ground motion, so it has "
            "no residuals: give a model made by `fit`, or a GSIM."
        )
    return model


def own_residuals(
    given: TableLike, imts: str | Iterable[str] | None, columns: Mapping[str, str] | None
) -> tuple[ResidualTable, dict[str, Any]]:
    """The user's table, and its entry in the provenance."""
    table = read_residuals(given, imts, dict(columns or {}))
    name = os.path.basename(table.name)
    return table, {"name": name, "sha256": table.sha256, "rows": len(table.lon)}
