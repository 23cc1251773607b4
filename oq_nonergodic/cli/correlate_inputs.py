"""What both kinds of `correlate` start from: a model, a GSIM or the user's own residuals."""

import argparse
from pathlib import Path
from typing import Any

from oq_nonergodic.cli.flatfile_options import add_flatfile_options, named_columns
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.common.output import check_output


def open_source(args: argparse.Namespace) -> tuple[Any, Any, str]:
    """The model or the GSIM that the command names (neither, with --residuals), and the output."""
    from oq_nonergodic import api
    from oq_nonergodic.engine.gsims.backbone import EngineBackbone
    from oq_nonergodic.models.ground_motion import GroundMotionModel
    from oq_nonergodic.store.locate import is_shipped

    if bool(args.residuals) == bool(args.source) or (args.source and not args.flatfile):
        raise InputError("Give either MODEL_OR_GSIM and FLATFILE, or --residuals CSV.")
    source = args.source or ""
    is_path = not source.startswith("[") and (Path(source).is_file() or bool({*"./\\"} & {*source}))
    output = args.output or (source if is_path else None)
    if not output:
        raise InputError("Give -o MODEL: a GSIM, a CSV or a shipped model cannot take the result.")
    check_output(output, args.residuals, args.flatfile, args.zones)
    if not (is_path or is_shipped(source)):
        return None, EngineBackbone.parse(source) if source else None, output
    model = api.load(source)
    if not isinstance(model, GroundMotionModel):
        raise InputError(
            f"{source} is of kind '{model.kind}' and predicts no ground motion, so it has no "
            "residuals: give a model made by `fit`, or a GSIM."
        )
    return model, None, output


def read_residual_table(args: argparse.Namespace) -> tuple[Any, dict[str, Any]]:
    """The table that --residuals names, and its entry in the provenance."""
    from oq_nonergodic.flatfile.residual_table import read_residuals

    refuse_unused(args, add_flatfile_options, "a flatfile", but=("imt", "column"))
    table = read_residuals(args.residuals, args.imt, named_columns(args.column))
    return table, {"name": Path(table.name).name, "sha256": table.sha256, "rows": len(table.lon)}


def refuse_unused(args: Any, add_options: Any, purpose: str, but: tuple[str, ...] = ()) -> None:
    defaults = argparse.ArgumentParser()
    add_options(defaults)
    for name, default in vars(defaults.parse_args([])).items():
        if name not in but and getattr(args, name) != default:
            raise InputError(f"--{name.replace('_', '-')} is for {purpose}: remove it.")
