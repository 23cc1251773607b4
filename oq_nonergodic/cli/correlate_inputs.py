"""What both kinds of `correlate` take: a model, a GSIM or the user's own residuals."""

import argparse
from collections.abc import Callable
from typing import Any

from oq_nonergodic.cli.flatfile_options import add_flatfile_options, named_columns, read_records
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.common.output import check_output


def output_of(args: argparse.Namespace) -> str:
    """The file to write, once the inputs are known to make sense together."""
    from oq_nonergodic.api.residuals import is_path

    if bool(args.residuals) == bool(args.source) or (args.source and not args.flatfile):
        raise InputError("Give either MODEL_OR_GSIM and FLATFILE, or --residuals CSV.")
    output: str | None = args.output or (args.source if is_path(args.source or "") else None)
    if not output:
        raise InputError("Give -o MODEL: a GSIM, a CSV or a shipped model cannot take the result.")
    check_output(output, args.residuals, args.flatfile, args.zones)
    return output


def inputs(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords that say, to either kind's function, whose residuals to take."""
    from oq_nonergodic.api.residuals import model_or_gsim

    if not args.residuals:
        return {"source": model_or_gsim(args.source), "records": read_records(args)}
    refuse_unused(args, add_flatfile_options, "a flatfile", but=("imt", "column", "encoding"))
    return {"residuals": args.residuals, "imts": args.imt, "columns": named_columns(args.column)}


def refuse_unused(
    args: argparse.Namespace,
    add_options: Callable[[argparse.ArgumentParser], None],
    purpose: str,
    but: tuple[str, ...] = (),
) -> None:
    """Refuses any of these options that was given, since they are for another `purpose`."""
    defaults = argparse.ArgumentParser()
    add_options(defaults)
    for name, default in vars(defaults.parse_args([])).items():
        if name not in but and getattr(args, name) != default:
            raise InputError(f"--{name.replace('_', '-')} is for {purpose}: remove it.")
