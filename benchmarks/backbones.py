"""Every GSIM of the engine as a backbone: the same in `predict` and in a job, or refused.

    python -m benchmarks.backbones [NAME ...]

Each is put under one small fitted model. A job's contexts come from a point source with several
depths and mechanisms, at sites of which two have no basin depths. `predict` gets the same rows
in reverse, as a table would give them. The backbone is also compared with the GSIM alone.
"""

import re
import sys
import tempfile
import warnings
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from oq_nonergodic import api
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.engine.gsims.backbone import EngineBackbone
from oq_nonergodic.engine.gsims.parameters import BASIN_DEPTHS, NATIVE_NAMES, UNMEASURED
from oq_nonergodic.engine.gsims.probes import example
from oq_nonergodic.models.forms.backbone import BackboneForm
from oq_nonergodic.models.scenarios import Scenarios
from tests import synthetic

IMTS = ("PGA", "SA(1.0)")
SAME_LN = 1e-4


def small_model():
    records = synthetic.flatfile(IMTS, events=8, stations=12, per_event=8)
    return api.fit_mixed(records, backbone="BooreEtAl2014", workers=1)


def contexts(gsim, imt):
    """The engine's own rows for this GSIM, and the maker that evaluates it on them."""
    from openquake.hazardlib import geo, mfd, pmf, scalerel, site, source, tom
    from openquake.hazardlib.contexts import ContextMaker

    maker = ContextMaker(
        "*", [gsim], {"imtls": {imt: [1.0]}, "pointsource_distance": {"default": 999}}
    )
    needed = sorted(maker.REQUIRES_SITES_PARAMETERS - {"lon", "lat"})
    lon, lat = [13.05, 12.8, 13.6, 14.2], [42.55, 42.3, 42.9, 41.8]
    sites = site.SiteCollection.from_points(lon, lat, req_site_params=needed)
    for name in needed:
        sites._set(name, example(name))
        if name in BASIN_DEPTHS:
            sites.array[name][1:3] = UNMEASURED
    planes = [(0.5, geo.NodalPlane(30, 50, -90)), (0.5, geo.NodalPlane(120, 35, 90))]
    point = source.PointSource(
        "0", "point", "*", mfd.ArbitraryMFD([5.5, 7.0], [0.1, 0.01]), 2.0, scalerel.WC1994(), 1.5,
        tom.PoissonTOM(1), 0.0, 60.0, geo.Point(13.0, 42.5), pmf.PMF(planes),
        pmf.PMF([(0.5, 9.0), (0.5, 40.0)]),
    )  # fmt: skip
    rows = maker.from_srcs([point], sites)
    return maker, rows[0] if isinstance(rows, list) else rows


def table(rows):
    """Native columns, with an empty cell for a depth that is not known."""
    columns = {NATIVE_NAMES.get(n, n): rows[n] for n in rows.dtype.names if rows[n].ndim == 1}
    for name in columns.keys() & BASIN_DEPTHS:
        columns[name] = np.where(columns[name] < 0, np.nan, columns[name])
    return columns


def largest_differences(name, model, folder):
    """In ln units: of a job from `predict`, and of the backbone from the GSIM in a stock job."""
    from openquake.hazardlib import valid

    backbone = EngineBackbone.parse(name)
    path = Path(folder, "model.hdf5")
    api.save(replace(model, form=BackboneForm.of(backbone), backbone_spec=backbone.spec), path)
    ours = valid.gsim(f"[NonErgodicMixedEffects]\nmodel_file = '{path}'")
    found, refusal = [], None
    for imt in IMTS:
        maker, rows = contexts(ours, imt)
        try:
            predicted = ours.model.predict(table(rows[::-1]), imt).ln_median[0, ::-1]
        except InputError as error:
            refusal = error
            continue
        in_job = maker.get_mean_stds([rows])[0, 0, 0]
        anchor = ours.model.form.anchor(Scenarios.of(table(rows)), [imt])[0]
        maker, rows = contexts(backbone.gsim, imt)
        # Where the GSIM has no rule for a missing depth, a stock job takes -999 for a number.
        estimated = set(BASIN_DEPTHS) & backbone.requires - set(backbone.spec.own_defaults)
        rows, anchor = (a[np.isin(rows.sids, [0, 3]) | (not estimated)] for a in (rows, anchor))
        alone = maker.get_mean_stds([rows])[0, 0, 0]
        found.append([np.abs(in_job - predicted).max(), np.abs(anchor - alone).max()])
    if not found:
        raise refusal
    return np.max(found, axis=0), backbone.spec


def main(names):
    from openquake.hazardlib.gsim.base import gsim_aliases, registry

    from oq_nonergodic.engine.gsims.gsim_text import is_ours

    warnings.simplefilter("ignore")
    names = names or sorted(n for n in {*registry, *gsim_aliases} if not is_ours(registry.get(n)))
    model, counts, refused = small_model(), Counter(), defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        for name in names:
            try:
                differences, spec = largest_differences(name, model, folder)
            except InputError as error:
                reason = re.sub(r"\(.*\)|\d[\d.]*", "…", str(error).replace(name, "X"))
                refused[re.sub(r"backbone \S+", "backbone X", reason).partition(":")[0]].append(
                    name
                )
                continue
            except Exception as error:
                if isinstance(error, KeyError) and str(error).startswith("'get_"):
                    refused["The engine itself has no such distance for a point source"].append(
                        name
                    )
                    continue
                differences, spec = repr(error), None
            same = spec and (differences < SAME_LN).all()
            counts["the same" if same else "DIFFERENT"] += 1
            counts["with basin depths of their own"] += bool(spec and spec.own_defaults)
            if not same:
                print(name, differences, flush=True)
    for reason, those in sorted(refused.items(), key=lambda item: -len(item[1])):
        print(f"{len(those):5} refused: {reason} ({', '.join(those[:8])})")
    print(f"{len(names)} GSIMs and aliases:", dict(counts))
    return counts["DIFFERENT"]


if __name__ == "__main__":
    sys.exit(bool(main(sys.argv[1:])))
