"""The records of a workflow, however they are given."""

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, TypeAlias

from oq_nonergodic.flatfile.read import read_flatfile
from oq_nonergodic.flatfile.records import Records

if TYPE_CHECKING:
    from pandas import DataFrame

#: Checked records, or a flatfile for `read_flatfile` to read with its defaults.
RecordsLike: TypeAlias = "Records | DataFrame | str | os.PathLike[str]"


def as_records(given: RecordsLike, imts: str | Iterable[str] | None = None) -> Records:
    """The records at `imts` (default: all)."""
    return given.only(imts) if isinstance(given, Records) else read_flatfile(given, imts)
