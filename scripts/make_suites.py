"""Tabulates the published suites from the engine: `python scripts/make_suites.py`.

Model files carry their own copy of these tables, so remaking them changes new fits only.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, Notice
from oq_nonergodic.common.imts import period
from oq_nonergodic.engine.gsims.backbone import EngineBackbone
from oq_nonergodic.models.forms import grid, published
from oq_nonergodic.models.forms.backbone_suite import on_rock, rock_table
from oq_nonergodic.models.scenarios import Scenarios

_SUBDUCTION = ("KuehnEtAl2020", "AbrahamsonGulerce2020", "ParkerEtAl2020", "AbrahamsonEtAl2015")
# The first few of each also give the site response: theirs is driven by PGA on rock.
SUITES = {
    "crustal": (
        "BooreEtAl2014",
        "AkkarEtAlRjb2014",
        "BindiEtAl2014Rjb",
        "KothaEtAl2020ESHM20",
        "CauzziEtAl2014",
        "ChiouYoungs2014",
        "AbrahamsonEtAl2014",
    ),
    "slab": tuple(f"{name}SSlab" for name in _SUBDUCTION),
    "interface": tuple(f"{name}SInter" for name in _SUBDUCTION),
}
SITE_MODELS = {"crustal": 2, "slab": 3, "interface": 3}
PERIODS = (
    0.01, 0.02, 0.03, 0.05, 0.075, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.75,
    1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 7.5, 10.0,
)  # fmt: skip
IMTS = ("PGA", *(f"SA({seconds})" for seconds in PERIODS), "PGV")
# A site in the forearc, with a measured Vs30, in no region that a GSIM adjusts for.
LIKE = Scenarios.of(
    dict.fromkeys(("event_lon", "event_lat", "station_lon", "station_lat", "rjb"), 0.0)
    | {"mag": 6.0, "vs30": 760.0, "vs30measured": 1.0, "backarc": 0.0, "region": 0.0}
)


def tables(tectonic: str) -> dict[str, Array]:
    members = [EngineBackbone.parse(name) for name in SUITES[tectonic]]
    sites = members[: SITE_MODELS[tectonic]]

    def mean(of: list[EngineBackbone], table: Callable[..., Array]) -> Array:
        return _completed(of, lambda one, imts: table(one, imts, tectonic)).mean(axis=1)

    return {
        "rock": _completed(members, lambda one, imts: rock_table(one, imts, LIKE, tectonic)),
        "amplification": mean(sites, _amplification),
        "by_mechanism": mean(members, _by_mechanism),
        "by_depth": mean(members, _by_depth),
        "deviation": mean(members, _deviation),
    }


def _completed(members: list[EngineBackbone], table: Callable[..., Array]) -> Array:
    """IMTs × members × the table. A member is carried past its periods with the others' shape."""
    covered = [[imt for imt in IMTS if _covers(member, imt)] for member in members]
    found = [
        dict(zip(imts, table(member, imts), strict=True))
        for member, imts in zip(members, covered, strict=True)
    ]
    whole = [own for own in found if len(own) == len(IMTS)]
    shape = {imt: np.mean([own[imt] for own in whole], axis=0) for imt in IMTS}

    def carried(own: dict[str, Array], imt: str) -> Array:
        seconds = 1.0 if imt == "PGV" else period(imt)
        spectral = [name for name in own if name.startswith("SA")]
        nearest = min(spectral, key=lambda name: abs(np.log(period(name) / seconds)))
        return own[nearest] + shape[imt] - shape[nearest]

    return np.array([[own[i] if i in own else carried(own, i) for own in found] for i in IMTS])


def _covers(member: EngineBackbone, imt: str) -> bool:
    try:
        member.evaluate(replace(LIKE, rjb=np.array([50.0])), [imt])
    except InputError:
        return False
    return True


def _amplification(member: EngineBackbone, imts: list[str], tectonic: str) -> Array:
    """Along a line away from a great earthquake, which passes through every level of shaking."""
    rock = on_rock(LIKE, 8.0, np.geomspace(3000, 0.1, 160), tectonic)
    on_760 = member.evaluate(rock, imts)[0]
    ln_pga = on_760[0]
    # The last steps are too flat to extend from.
    rising = np.flatnonzero(ln_pga < ln_pga.max() - 0.01)
    table = np.empty((len(imts), len(published.LN_VS30S), len(published.LN_PGAS)))
    for position, ln_vs30 in enumerate(published.LN_VS30S):
        soil = replace(rock, vs30=np.full(len(rock), np.exp(ln_vs30)))
        for row, values in zip(table, member.evaluate(soil, imts)[0] - on_760, strict=True):
            x, y = ln_pga[rising], values[rising]
            beyond = np.maximum(published.LN_PGAS - x[-1], 0) * (y[-1] - y[-2]) / (x[-1] - x[-2])
            row[position] = np.interp(published.LN_PGAS, x, y) + beyond
    return table


def _by_mechanism(member: EngineBackbone, imts: list[str], tectonic: str) -> Array:
    rows = on_rock(LIKE, 6.5, np.full(4, 20.0), tectonic)
    median = member.evaluate(replace(rows, mechanism=np.arange(4)), imts)[0]
    median[:, 3] = median[:, :3].mean(axis=1)
    return median - median[:, 3:]


def _by_depth(member: EngineBackbone, imts: list[str], tectonic: str) -> Array:
    rows = on_rock(LIKE, 7.0, np.full(len(published.DEPTHS_KM), 200.0), tectonic)
    deep = replace(
        rows, other=rows.other | dict.fromkeys(("event_depth", "ztor"), published.DEPTHS_KM)
    )
    change = member.evaluate(deep, imts)[0] - member.evaluate(rows, imts)[0]
    return change * (tectonic != "crustal")


def _deviation(member: EngineBackbone, imts: list[str], tectonic: str) -> Array:
    rows = on_rock(LIKE, 6.0, np.full(len(grid.MAGS), 70.0), tectonic)
    _, tau, phi = member.evaluate(replace(rows, mag=grid.MAGS), imts)
    return np.hypot(tau, phi)


if __name__ == "__main__":
    warnings.simplefilter("ignore", Notice)
    for name, suite in SUITES.items():
        # Rounding to a 2,048th of a unit is far inside the interpolation's error, and packs well.
        rounded = {key: np.float32(np.round(v * 2048) / 2048) for key, v in tables(name).items()}
        path = published.SUITE_FOLDER / f"{name}.npz"
        np.savez_compressed(path, tabulated=IMTS, suite=suite, **rounded)
        print(f"Wrote {path}")
