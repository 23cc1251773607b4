"""The `oq-nonergodic` command: picks the subcommand, and turns errors into one sentence."""

import argparse
import codecs
import io
import os
import sys
import unicodedata
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from importlib import import_module

from oq_nonergodic import __version__
from oq_nonergodic.common.errors import InputError, notices_to
from oq_nonergodic.common.progress import showing_progress

# Each has a module with `add_arguments(parser)` and `run(args)`, imported only when it is chosen.
COMMANDS = {
    "demo": "fit a model to real data and run it in the engine",
    "check": "show what a flatfile holds, and what would be left out",
    "fit": "calibrate a model from a flatfile",
    "update": "add records to a GP model",
    "study": "what a model changes in a classical job's hazard, how surely, and why",
    "predict": "medians and deviations for a table of scenarios",
    "explain": "split each median into its ergodic, source, path and site parts",
    "validate": "cross-validate a kind of model",
    "info": "show what a model file holds",
    "terms": "export a model's event, station, zone and path terms",
    "logic-tree": "write posterior draws as a GSIM logic tree",
    "test": "MS-GWR's permutation tests",
    "site-terms": "krige the site terms",
    "amplification": "write the engine's amplification and site files",
    "correlate": "fit the correlation of residuals over space and periods",
    "simulate": "ground-motion fields for a scenario job, conditioned on its stations",
    "maps": "rasters of a model's terms and uncertainty",
    "report": "one HTML page to judge a model by",
    "doctor": "say which engine was found, and which features work with it",
}
_MODULES = {"test": "permutation_tests"}
_SIGNS = {"×": "x", "√": "sqrt ", "²": "^2", "≤": "<=", "≥": ">=", "−": "-", "±": "+/-", "→": "->"}


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = sys.argv[1:] if arguments is None else [str(word) for word in arguments]
    _allow_any_character()
    args = _parser(arguments[0] if arguments else "").parse_args(arguments)
    try:
        with notices_to(_print_notice), showing_progress(), _stated_encoding(args):
            args.run(args)
        sys.stdout.flush()
    except InputError as error:
        return _fail(str(error), 2)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        return _fail(f"{error.filename or 'A file'}: {error.strerror or error}.", 2)
    except MemoryError:
        return _fail("Out of memory: use fewer --workers, IMTs, sites or fields.", 1)
    except KeyboardInterrupt:
        return _fail("Interrupted; earlier files are intact.", 130)
    return 0


def _stated_encoding(args: argparse.Namespace) -> AbstractContextManager[None]:
    """--encoding holds for every table that the command reads."""
    if not getattr(args, "encoding", None):
        return nullcontext()
    from oq_nonergodic.flatfile.unpacking import text_in

    return text_in(args.encoding)


def _allow_any_character() -> None:
    """A Windows pipe or console may have no τ or φ, which must not end the command."""
    codecs.register_error("spelt_out", _spelt_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and codecs.lookup(stream.encoding).name != "utf-8":
            stream.reconfigure(errors="spelt_out")


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    """Greek letters by name, signs in ASCII, and anything else as Python escapes it."""
    assert isinstance(error, UnicodeEncodeError)
    char = error.object[error.start]
    name = unicodedata.name(char, "")
    plain = name.split()[-1].lower() if name.startswith("GREEK SMALL") else _SIGNS.get(char)
    return plain or char.encode("ascii", "backslashreplace").decode(), error.start + 1


def _parser(chosen: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="oq-nonergodic",
        description="Non-ergodic ground-motion models, from a flatfile to the OpenQuake engine.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose)
        if name == chosen:
            module = import_module(f"{__package__}.{_MODULES.get(name, name.replace('-', '_'))}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def _print_notice(message: str) -> None:
    print(f"notice: {message}", file=sys.stderr)


def _fail(message: str, status: int) -> int:
    print(f"error: {message}", file=sys.stderr)
    return status
