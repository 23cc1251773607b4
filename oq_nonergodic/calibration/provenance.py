"""What a model file records of the commands that built it."""

from dataclasses import asdict
from typing import Any

from oq_nonergodic import __version__
from oq_nonergodic.flatfile.records import Records


def provenance(options: dict[str, Any], records: Records | None = None) -> dict[str, Any]:
    """One command's entry in a model's provenance."""
    entry: dict[str, Any] = {"version": __version__, "options": options}
    return entry | ({"flatfile": asdict(records.origin)} if records is not None else {})
