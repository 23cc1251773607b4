"""A classical job with our GSIMs, beside the same job with ITA18; then the cost of many branches.

    python -m benchmarks.hazard_speed [--small] [--model FILE]... [--only PART] [--profile]

Each job runs in one process. Its time includes reading the model and all that is rebuilt from it,
and leaves out the engine's import, which would flatter the ratio. With OQ_NONERGODIC_ENGINE_SUMS=1,
our GSIMs go through the engine's hazard sum, as the peer always does.
"""

import argparse
import cProfile
import pstats
import tempfile
import time
from contextlib import nullcontext
from dataclasses import dataclass, replace
from operator import attrgetter
from pathlib import Path

import numpy as np

from benchmarks.measure import measure, show
from oq_nonergodic.engine.gsims.names import GSIM_NAMES
from oq_nonergodic.store.container import read_summary
from oq_nonergodic.store.locate import is_shipped, locate
from tests import jobs

PEER = "LanzanoEtAl2019_RJB_OMO"
IMTS = ("PGA", "SA(0.2)", "SA(0.5)", "SA(1.0)", "SA(2.0)")
PARTS = ("job", "draws", "memory")
ROUNDS = 3  # of the one-branch jobs, since a single run can be a quarter slower than the next


@dataclass(frozen=True)
class Size:
    sites_per_side: int = 32
    source_spacing_km: float = 10.0
    magnitudes: int = 13
    levels: int = 20


SMALL = Size(16, 20.0)
TINY = Size(4, 40.0, 1)


def write_job(folder, gsims, size, imts):
    """Six area sources along the Apennines, magnitudes from 4.6 up, and sites on a grid."""
    lon, lat = np.meshgrid(*np.linspace((12.0, 41.5), (14.5, 43.5), size.sites_per_side).T)
    vs30 = np.random.default_rng(0).lognormal(np.log(550), 0.35, lon.size).round()
    rates = [(round(4.6 + 0.2 * i, 1), 0.05 * 10 ** (-0.2 * i)) for i in range(size.magnitudes)]
    levels = np.geomspace(0.005, 2.0, size.levels).round(5).tolist()
    centres = [(11.9, 43.6), (12.9, 43.6), (12.6, 42.6), (13.6, 42.6), (13.3, 41.6), (14.3, 41.6)]
    return jobs.write_job(
        folder,
        gsims,
        sites=list(zip(lon.ravel().round(5), lat.ravel().round(5), vs30, strict=True)),
        sources=[jobs.area_source(*at, 0.5, rates, f"zone{i}") for i, at in enumerate(centres)],
        intensity_measure_types_and_levels=dict.fromkeys(imts, levels),
        area_source_discretization=size.source_spacing_km,
        concurrent_tasks=4,
    )


def branches(model, samples, folder):
    """GSIM texts; the model None stands for the peer, scaled so that its branches differ."""
    if model is None:
        scaled = "[ModifiableGMPE]\ngmpe.{} = {{}}\nset_scale_median_scalar.scaling_factor = {}"
        return [PEER if k is None else scaled.format(PEER, 1 + k / 100) for k in samples]
    if is_shipped(model):
        return [jobs.gsim_text(model, sample=k) for k in samples]
    (folder / "model.hdf5").symlink_to(locate(model).resolve())
    name = GSIM_NAMES[read_summary(locate(model))["kind"]]
    return [jobs.gsim_text(name, model_file="model.hdf5", sample=k) for k in samples]


def time_gsims():
    """A list that gets the CPU time of each of the engine's calls to its GSIMs."""
    from openquake.hazardlib.contexts import ContextMaker

    call, seconds = ContextMaker.get_4MN, []

    def timed(*arguments):
        start = time.process_time()
        values = call(*arguments)
        seconds.append(time.process_time() - start)
        return values

    ContextMaker.get_4MN = timed
    return seconds


def classical(scratch, model, samples, size, imts, profile=False):
    folder = Path(tempfile.mkdtemp(dir=scratch))
    jobs.start_engine(folder / "oqdata")
    from oq_nonergodic.engine.gsims import carried

    gsims = branches(model, samples, folder)
    jobs.run_job(write_job(folder, gsims[:1], TINY, imts[:1]))  # loads the compiled code
    job_ini = write_job(folder, gsims, size, imts)

    def work():
        carried._carried.clear()
        gsim_seconds = time_gsims()
        with cProfile.Profile() if profile else nullcontext() as profiler:
            jobs.run_job(job_ini)
        if profile:
            pstats.Stats(profiler).sort_stats("cumulative").print_stats("nonergodic|contexts", 45)
        return sum(gsim_seconds)

    return work


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--model", action="append", help="a file or a shipped name; repeatable")
    parser.add_argument("--imt", action="append", help="repeatable (default: five)")
    parser.add_argument("--small", action="store_true", help="a sixteenth of the rows")
    parser.add_argument("--only", choices=PARTS)
    parser.add_argument("--profile", action="store_true", help="print where our GSIM's time goes")
    args = parser.parse_args()
    models = args.model or ["NonErgodicItaly", "MultiSourceGWRItaly"]
    size, imts = SMALL if args.small else Size(), args.imt or IMTS
    parts = [args.only] if args.only else PARTS
    with tempfile.TemporaryDirectory() as scratch:

        def cost(model, samples, size=size):
            return measure(classical, scratch, model, samples, size, imts, args.profile and model)

        if "job" in parts:
            rounds = [[cost(model, [None]) for model in [None, *models]] for _ in range(ROUNDS)]
            peer, *ours = (
                min(runs, key=attrgetter("seconds")) for runs in zip(*rounds, strict=True)
            )
            report(f"{PEER}, {size.sites_per_side**2} sites", peer)
            for model, least in zip(models, ours, strict=True):
                report(model, least, peer)
        for model in [None, *models] if "draws" in parts else []:
            one = cost(model, [0])
            report(f"{model or PEER}, 1 branch", one)
            report(f"{model or PEER}, 20 branches", cost(model, range(20)), one)
        # What a model keeps depends on sites, hypocentres and IMTs, not on magnitudes or levels.
        brief = replace(size, magnitudes=1, levels=2)
        for model in models if "memory" in parts else []:
            one, many = cost(model, [0], brief), cost(model, range(100), brief)
            added = f"{many.peak_gb - one.peak_gb:+.2f} GB over one branch"
            show(f"{model}, 100 branches", many, one, added)


def report(label, cost, peer=None):
    share = f" ({cost.result / peer.result:.3g} x)" if peer else ""
    show(label, cost, peer, f"in GSIMs {cost.result:.2f} s{share}")


if __name__ == "__main__":
    main()
