"""Slips that would give a plausible but wrong model, made in the real Italian data."""

import warnings

import numpy as np
import pytest

from oq_nonergodic.common.errors import InputError, Notice
from tests.flatfile.samples import native, read, scaled

ACCELERATIONS = ("PGA", "SA(0.01)", "SA(1.0)")


@pytest.fixture
def table(italy):
    records = italy.only(ACCELERATIONS).take(np.arange(0, len(italy), 20))
    return {name: values.tolist() for name, values in (records.columns | records.motions).items()}


def swapped(table, *sides):
    pairs = [(f"{side}_{a}", f"{side}_{b}") for side in sides for a, b in _AXES]
    return table | {name: table[other] for name, other in pairs}


_AXES = [("lon", "lat"), ("lat", "lon")]


@pytest.mark.parametrize(("unit", "factor"), [("m/s2", 9.80665), ("%g", 100), ("cm/s2", 980.665)])
def test_motions_in_another_unit_are_refused_with_that_unit(table, tmp_path, unit, factor):
    with pytest.raises(InputError, match=f"times above .* pass --units {unit},"):
        read(scaled(table, factor, *ACCELERATIONS), tmp_path)
    with pytest.raises(InputError, match=r"times below .* pass --units g,"):
        read(table, tmp_path, units=unit)


def test_a_few_records_suffice_to_refuse_a_gross_slip(table, tmp_path):
    few = {name: cells[:3] for name, cells in table.items()}
    with pytest.raises(InputError, match="--units"):
        read(scaled(few, 980.665, *ACCELERATIONS), tmp_path)


def test_one_imt_in_another_unit_is_named(table, tmp_path):
    with pytest.raises(InputError, match=r"SA\(1.0\) values .* cm/s2"):
        read(scaled(table, 980.665, "SA(1.0)"), tmp_path)
    with pytest.raises(InputError, match=r"PGV values .* --units m/s"):
        read(table | {"PGV": [0.5 * pga for pga in table["PGA"]]}, tmp_path)


def test_spectra_that_are_not_in_the_unit_of_pga_are_refused(table, tmp_path):
    with pytest.raises(InputError, match="not accelerations"):
        read(scaled(table, (0.01 / (2 * np.pi)) ** 2, "SA(0.01)"), tmp_path)


def test_short_periods_that_stand_above_pga_get_a_notice_if_they_are_used(table, tmp_path):
    inflated = table | {"SA(0.01)": [1.3 * pga for pga in table["PGA"]]}
    with pytest.warns(Notice, match=r"SA\(0.01\) at 1.30 times PGA"):
        read(inflated, tmp_path)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*times PGA")
        read(table, tmp_path)
        read(inflated, tmp_path, imts=["PGA", "SA(1.0)"])


def test_a_region_that_is_merely_unusual_is_read(table, tmp_path):
    with pytest.warns(Notice, match="make sure of their unit"):
        assert len(read(scaled(table, 4.5, *ACCELERATIONS), tmp_path)) == len(table["mag"])


def test_rows_in_another_unit_are_left_out_if_few_and_refused_if_many(table, tmp_path):
    def with_strays(count):
        factors = np.where(np.arange(len(table["mag"])) < count, 980.665, 1)
        return table | {imt: (factors * table[imt]).tolist() for imt in ACCELERATIONS}

    assert list(read(with_strays(1), tmp_path).origin.left_out.values()) == [1]
    with pytest.raises(InputError, match="mixes units"):
        read(with_strays(80), tmp_path)


def test_logarithms_are_refused(table, tmp_path):
    with pytest.raises(InputError, match="logarithms"):
        read(table | {"PGA": np.log(table["PGA"]).tolist()}, tmp_path)


@pytest.mark.parametrize(
    ("sides", "cause"),
    [
        (("event", "station"), "because longitude"),
        (("event",), "the events' longitude"),
        (("station",), "the stations' longitude"),
    ],
)
def test_swapped_longitude_and_latitude_are_refused(table, tmp_path, sides, cause):
    with pytest.raises(InputError, match=f"{cause} and latitude are swapped"):
        read(swapped(table, *sides), tmp_path)


def test_a_swap_that_gives_impossible_latitudes_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"beyond 90.*swapped"):
        read(swapped(native(centre=(-117, 35)), "event", "station"), tmp_path)


@pytest.mark.parametrize(
    ("column", "factor", "cause"),
    [
        ("rjb", 1000, "rjb .* in metres"),
        ("rjb", 1 / 111, "give distances in km"),
        ("rjb", 1 / 1.609, "give distances in km"),
        ("event_depth", 1000, "event_depth .* in metres"),
        ("vs30", 0.001, "in km/s"),
        ("station_lon", -1, "wrong sign"),
        ("station_lat", 111_000, "not degrees"),
    ],
)
def test_lengths_in_another_unit_are_refused(table, tmp_path, column, factor, cause):
    table["event_depth"] = [9.0] * len(table["mag"])
    with pytest.raises(InputError, match=cause):
        read(scaled(table, factor, column), tmp_path)


def test_trust_accepts_what_looks_implausible(table, tmp_path):
    odd = scaled(swapped(table, "event"), 100, *ACCELERATIONS)
    assert read(odd, tmp_path, trust=True).motions["PGA"] == pytest.approx(odd["PGA"])
