"""Damaged tables are refused with a sentence, or give records that keep their guarantees."""

import random
from contextlib import suppress

import numpy as np
import pytest

from oq_nonergodic.common.errors import InputError
from oq_nonergodic.common.limits import BOUNDS
from oq_nonergodic.flatfile.read import read_flatfile
from oq_nonergodic.flatfile.scenarios import read_scenarios
from tests.flatfile import forms, samples
from tests.flatfile.test_layouts import FIRST_ROWS, sample_rows

pytestmark = pytest.mark.filterwarnings("error", samples.LENIENT)

ROUNDS = 20
PACKED = ("gzip", "zip", "xlsx")
JUNK = [
    "", " ", "0", "-1", "-999", "1e308", "-1e308", "1e-320", "inf", "nan", "NA", "x", "1,234", "#",
    "=1+1", "91", "٣", "²", "99/99/9999", "0001-01-01T00:00+05:00", "SA(0)", "SA(1e999)", "pga",
    "mag", "True", "a\nb", '"',
]  # fmt: skip


def check_readers(path):
    with suppress(InputError):
        assert all(np.isfinite(read_scenarios(path)[name]).all() for name in ("mag", "rjb"))
    try:
        records = read_flatfile(path)
    except InputError:
        return False
    assert len(records) + sum(records.origin.left_out.values()) == records.origin.rows
    for name, (low, high) in BOUNDS.items():
        assert ((records[name] >= low) & (records[name] <= high)).all()
    motions = np.array(list(records.motions.values()))
    assert not (motions <= 0).any() and np.isfinite(motions).any(axis=0).all()
    for group, names in [
        ("event_id", ("mag", "mechanism", "event_lon", "event_lat")),
        ("station_id", ("station_lon", "station_lat")),
    ]:
        rows = set(zip(records[group], *(records[name] for name in names), strict=True))
        assert len(rows) == len(set(records[group]))
    return True


def with_junk(rows, rng):
    rows = [row.copy() for row in rows]
    for _ in range(rng.choice([1, 3, len(rows[0])])):
        column, junk = rng.randrange(len(rows[0])), rng.choice(JUNK)
        for row in rows[1:] if rng.random() < 0.1 else [rng.choice(rows)]:
            row[column] = junk
    return forms.text(rows).encode()


def with_damage(content, rng):
    content = bytearray(content)
    for _ in range(rng.choice([1, 5])):
        at = rng.randrange(len(content))
        content[at : at + rng.choice([0, 1, 1, 40])] = rng.randbytes(rng.choice([0, 1, 1]))
    return content


def fuzz(path, make, rounds):
    """How many of the altered files were read."""
    count = 0
    for seed in range(rounds):
        path.write_bytes(make(random.Random(seed)))
        count += check_readers(path)
    return count


def test_junk_in_the_cells_of_a_native_table(tmp_path):
    extra = {"rake": [10.0] * 60, "max_period": [5.0] * 60, "event_time": ["2016-10-30"] * 60}
    rows = samples.rows_of(samples.native() | extra)
    assert fuzz(tmp_path / "t", lambda rng: with_junk(rows, rng), ROUNDS * 6) > ROUNDS


@pytest.mark.parametrize("name", FIRST_ROWS)
def test_junk_in_the_cells_of_a_download(data, tmp_path, name):
    rows = sample_rows(data, name, 5)
    assert fuzz(tmp_path / "t", lambda rng: with_junk(rows, rng), ROUNDS) > 0


@pytest.mark.parametrize("form", ["title", "UTF-16 and tabs", *PACKED])
def test_damaged_bytes_are_refused_or_read_soundly(tmp_path, form):
    content = forms.FORMS[form](samples.rows_of(samples.native(events=2, per_event=3)))
    path = tmp_path / "t"
    path.write_bytes(content)
    whole = read_flatfile(path).motions["PGA"]
    assert len(whole) == 6

    read = 0
    for seed in range(ROUNDS * 2):
        path.write_bytes(with_damage(content, random.Random(seed)))
        if check_readers(path):
            read += 1
            # A checksum lets through only damage that leaves the table alone.
            assert form not in PACKED or read_flatfile(path).motions["PGA"].tolist() == list(whole)
    assert read < ROUNDS * 2 and (read > 0 or form in PACKED)


@pytest.mark.parametrize("column", ["PGA", "rjb", "event_lat"])
def test_numbers_that_overflow_are_refused(tmp_path, column):
    assert not check_readers(samples.write(samples.native() | {column: [1e308] * 60}, tmp_path))


def test_an_archive_member_without_a_name_is_refused(tmp_path):
    (tmp_path / "t").write_bytes(forms.zipped({"Q": "x"}).replace(b"Q", b"\0"))
    assert not check_readers(tmp_path / "t")
