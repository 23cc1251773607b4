"""The table of scenarios that `predict` answers."""

from dataclasses import replace

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import notice
from oq_nonergodic.common.limits import BOUNDS
from oq_nonergodic.flatfile import columns, distances, headers
from oq_nonergodic.flatfile.table import TableLike, read_table


def read_scenarios(path: TableLike) -> dict[str, Array]:
    """Native columns with an entry for every row: a bad row is refused, not dropped."""
    table = replace(read_table(path, columns.NATIVE), names_rows=True)
    theirs = {name: header for name in columns.NATIVE if (header := table.spelling(name))}
    found = {name: table.numbers(theirs.get(name, name), required=True) for name in BOUNDS}
    found |= {n: table.numbers(theirs[n]) for n in columns.OPTIONAL_NUMBERS if n in theirs}
    distances.refuse_slips(found, table.name)
    for name, bounds in (BOUNDS | {"rake": (-360.0, 360.0)}).items():
        if name in theirs:
            table.numbers(theirs[name], within=bounds)
    if "mechanism" in theirs:
        found["mechanism"] = columns.stated_mechanisms(table, theirs["mechanism"])
    if (rows := np.flatnonzero(distances.contradicted(found))).size:
        notice(
            f"{table.name} has {len(rows):,} row(s), the first on {table.row_word} "
            f"{table.lines[rows[0]]}, whose rjb is far from the distance between their "
            "coordinates; both are used as given."
        )
    found |= {name: table.values(header) for name, header in theirs.items() if name not in found}
    motions = [header for header in table.header if headers.imt_of(headers.split_unit(header)[0])]
    others = table.without([*theirs.values(), *motions])
    others.notice_unused(set(columns.NATIVE) - set(theirs), unless=columns.UNLESS_ASKED_FOR)
    return columns.as_columns(others) | found
