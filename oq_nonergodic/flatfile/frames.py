"""The rows of a data frame or of a Parquet file, as the cells that a text file would hold."""

import io
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from oq_nonergodic.common.errors import InputError
from oq_nonergodic.flatfile.rows import Sheet, as_names, as_written

if TYPE_CHECKING:
    from pandas import DataFrame

PARQUET = b"PAR1"


def frame_sheet(frame: "DataFrame") -> Sheet:
    """An index that has a name, as after `set_index`, counts as a column."""
    if frame.columns.nlevels > 1:
        raise InputError("The data frame has several levels of column names: flatten them.")
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if levels:
        frame = frame.reset_index(levels)
    columns = []
    for _, column in frame.items():
        # Text keeps a float32's own digits, where a float would add false ones.
        values = column.astype(str) if column.dtype == "float32" else column
        columns.append(values.astype(object).where(column.notna(), None).tolist())
    return sheet_of(list(map(str, frame.columns)), columns)


def parquet_sheet(content: bytes, name: str) -> Sheet:
    # Not pyarrow, which pandas would then load into every process of the engine.
    from arro3.io import read_parquet

    try:
        table = read_parquet(io.BytesIO(content)).read_all()
        names = [column for column in table.column_names if not column.startswith("__index_level")]
        columns = [table.column(column).to_pylist() for column in names]
    except (KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # a damaged file can end in a panic, which is no Exception
        raise InputError(f"{name} is a damaged Parquet file: save it again, or as CSV.") from error
    return sheet_of(names, columns)


def sheet_of(names: list[str], columns: Sequence[Iterable[object]]) -> Sheet:
    """Rows are counted from 0, as pandas counts them."""
    rows = zip(*columns, strict=True)
    body = (
        (at, [as_written(cell).replace("\0", "") for cell in row]) for at, row in enumerate(rows)
    )
    return Sheet([], as_names(names) if names else [], body, "", 0, row_word="row")
