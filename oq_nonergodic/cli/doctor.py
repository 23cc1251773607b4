"""`doctor`: which engine was found, and which features work with it."""

import argparse

from oq_nonergodic import __version__


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It takes none."""


def run(args: argparse.Namespace) -> None:
    from oq_nonergodic.api import doctor

    found = doctor()
    print(f"oq-nonergodic {__version__}")
    if found.engine is None:
        print("no working OpenQuake engine")
    else:
        standing = "supported" if found.supported else "not supported"
        print(f"OpenQuake engine {found.engine} ({standing}), in {found.folder}\n")
    width = max((len(state.feature) for state in found.features), default=0)
    for state in found.features:
        verdict = "works" if state.works else "unavailable"
        print(f"  {state.feature:<{width}}  {verdict}{state.note and ': '}{state.note}")
    for advice in found.advice:
        print(f"\n{advice}")
