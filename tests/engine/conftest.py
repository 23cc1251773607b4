"""Fixtures for tests against the real engine, which each test process imports once."""

from functools import cache

import pytest

from oq_nonergodic import api
from oq_nonergodic.store.model_file import save
from tests import synthetic


@pytest.fixture(scope="session")
def fitted(tmp_path_factory):
    """`fitted(kind, backbone=None, seed=0)` is the path of a small model of synthetic data."""
    folder = tmp_path_factory.mktemp("models")

    @cache
    def fit(kind, backbone=None, seed=0, **options):
        records = synthetic.flatfile(("PGA", "SA(0.2)", "SA(1.0)"), seed, events=20, stations=40)
        path = folder / f"{kind}_{backbone}_{seed}{''.join(options)}.hdf5"
        options |= {"backbone": backbone} if backbone else {}
        save(getattr(api, f"fit_{kind}")(records, workers=1, **options), path)
        return path

    return fit
