"""`amplification`: kriged site terms as the engine's amplification and site files."""

import argparse
import sys
from pathlib import Path

from oq_nonergodic.common import imts as imt_names
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.common.output import check_folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="a model that `site-terms` has been run on")
    add("sites", metavar="SITES", help="a table with lon and lat, such as the job's site model")
    add("-o", "--output", required=True, metavar="DIR", help="folder to write the two files into")
    add("--imt", action="append", help="an IMT of the job; repeat for more (default: all)")
    add("--gsim", help="the GSIM to name in the job (default: what the terms are relative to)")
    add(
        "--step", type=float, default=0.0001, metavar="LN",
        help="round ln factors and sigmas to this, so that sites share codes (default: 0.0001)",
    )  # fmt: skip


def run(args: argparse.Namespace) -> None:
    from oq_nonergodic.engine.amplification import files as amplification
    from oq_nonergodic.flatfile.table import read_table
    from oq_nonergodic.store.locate import is_shipped
    from oq_nonergodic.store.model_file import load

    model, folder = load(args.model, with_maps=False), Path(args.output)
    terms = model.site_terms
    if terms is None:
        raise InputError(
            f"{args.model} has no kriged site terms: run `oq-nonergodic site-terms` on it."
        )
    check_folder(folder, "the two files")
    if (folder / amplification.SITE_FILE).resolve() == Path(args.sites).resolve():
        raise InputError(f"-o {folder} would overwrite {args.sites}: choose another folder.")
    imts = imt_names.ordered(args.imt or terms.imts)
    result = amplification.amplify(terms, read_table(args.sites), imts, args.step)
    folder.mkdir(parents=True, exist_ok=True)
    amplification.write(result, folder)
    gmpe = args.gsim or ""
    if not (gmpe or terms.reference.gsim or model.kind != "site_terms"):
        gmpe = "YOUR_GSIM"
        notice("Put your GSIM's name in place of YOUR_GSIM, or give it with --gsim.")
    print(
        f"Wrote {len(result.code):,} sites with {len(result.sigma):,} codes in {folder}. "
        "For a job.ini in the current folder:",
        file=sys.stderr,
    )
    model_file = args.model if is_shipped(args.model) else amplification.relative(args.model)
    # The engine's classical amplification takes PGA and SA only.
    print(amplification.job_lines([imt for imt in imts if imt != "PGV"], folder, model_file, gmpe))
