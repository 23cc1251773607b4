"""`logic-tree`: posterior draws as equally weighted branches."""

import argparse
import sys


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a model file, or a shipped model's name")
    parser.add_argument("-n", type=int, required=True, help="number of draws, at most 183")
    parser.add_argument("-o", "--output", required=True, metavar="TREE.xml", help="file to write")
    parser.add_argument(
        "--first", type=int, default=0, metavar="K", help="number of the first draw (default: 0)"
    )
    parser.add_argument(
        "--trt",
        help="the sources' tectonic region type (default: the model's own)",
    )
    parser.add_argument(
        "--no-site-term", action="store_true", help="for a job with an amplification file"
    )


def run(args: argparse.Namespace) -> None:
    from oq_nonergodic.api import write_logic_tree

    site_term = not args.no_site_term
    write_logic_tree(
        args.model, args.output, args.n, first=args.first, trt=args.trt, site_term=site_term
    )
    print(f"Wrote {args.output}: name it as the job's gsim_logic_tree_file.", file=sys.stderr)
