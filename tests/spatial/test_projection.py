import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyproj import Geod

from oq_nonergodic import InputError, Notice
from oq_nonergodic.spatial.partition import partition
from oq_nonergodic.spatial.places import distances, match_stations
from oq_nonergodic.spatial.projection import Projection


@pytest.mark.parametrize("centre", [(13, 42), (180, -17), (-70, -33), (40, 86)])
def test_distances_on_the_plane_are_geodesic_anywhere(centre):
    lon, lat = (centre + np.random.default_rng(0).uniform(-3, 3, (40, 2))).T
    lon = (lon + 180) % 360 - 180
    projection = Projection.choose(lon, lat)
    km = projection.to_km(lon, lat)
    geodesic = Geod(ellps="WGS84").inv(np.full(40, lon[0]), np.full(40, lat[0]), lon, lat)[2] / 1000
    assert_allclose(distances(km[:1], km)[0], geodesic, rtol=1e-3, atol=1e-6)
    assert_allclose(projection.to_degrees(km), [lon, lat], atol=1e-8)


def test_a_crs_in_feet_still_gives_kilometres():
    km = Projection("EPSG:2229").to_km([-118.0, -118.0], [34.0, 34.1])
    assert np.linalg.norm(km[1] - km[0]) == pytest.approx(11.09, abs=0.01)


@pytest.mark.parametrize(
    ("crs", "message"),
    [
        ("EPSG:4326", "not a projected"),
        ("Rome", "not a known"),
        ("+proj=utm +zone=33 +nadgrids=shift.gsb", "refers to other files"),
        ("EPSG:32623", "distorts|does not cover"),
    ],
)
@pytest.mark.filterwarnings("error::oq_nonergodic.Notice")
def test_an_unfit_crs_is_refused_or_noticed(crs, message):
    with pytest.raises((InputError, Notice), match=message):
        Projection.choose(np.array([12.0, 14.0]), np.array([42.0, 43.0]), crs)


def test_a_site_takes_the_nearest_station_within_50_m_and_on_a_tie_the_busier():
    stations = np.array([[0.0, 0.0], [0.0, 0.0], [0.04, 0.0], [5.0, 0.0]])
    sites = np.array([[0.01, 0.0], [0.03, 0.0], [5.049, 0.0], [5.051, 0.0]])
    assert match_stations(sites, stations, np.array([2, 9, 1, 1])).tolist() == [1, 2, 3, -1]


def test_a_partition_has_every_point_once_in_compact_groups():
    points = np.random.default_rng(0).uniform(0, 100, (400, 2))
    groups = partition(points, 50)
    assert sorted(np.concatenate(groups)) == list(range(400))
    assert {len(group) for group in groups} == {50}
    assert max(points[group].var(axis=0).sum() for group in groups) < points.var(axis=0).sum() / 4
