"""Small real engine jobs: writing their files, running them in this process, reading results."""

import logging
import os
import subprocess
import sys
import textwrap
import threading
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from oq_nonergodic.engine.attachment.loopback import keep_on_loopback
from oq_nonergodic.engine.jobs.demos import private_engine

REGION = "Active Shallow Crust"
LEVELS = [0.01, 0.03, 0.1, 0.3]
_NRML = """<?xml version="1.0" encoding="utf-8"?>
<nrml xmlns="http://openquake.org/xmlns/nrml/0.5" xmlns:gml="http://www.opengis.net/gml">
{}
</nrml>
"""
_SOURCE_TREE = (
    '<logicTree logicTreeID="sources"><logicTreeBranchSet branchSetID="models" '
    'uncertaintyType="sourceModel"><logicTreeBranch branchID="only">'
    "<uncertaintyModel>sources.xml</uncertaintyModel><uncertaintyWeight>1</uncertaintyWeight>"
    "</logicTreeBranch></logicTreeBranchSet></logicTree>"
)
_SCALING = "<magScaleRel>{}</magScaleRel><ruptAspectRatio>1.0</ruptAspectRatio>"
_DEPTHS = "<upperSeismoDepth>0</upperSeismoDepth><lowerSeismoDepth>15</lowerSeismoDepth>"
_COMMON = {
    "rupture_mesh_spacing": 4,
    "truncation_level": 3,
    "maximum_distance": 200,
    "random_seed": 1,
    "concurrent_tasks": 2,
}
_SOURCES = {"investigation_time": 1, "width_of_mfd_bin": 0.5, "area_source_discretization": 20}
_BY_MODE = {
    "classical": _SOURCES,
    "disaggregation": _SOURCES
    | {
        "poes_disagg": 0.001,
        "mag_bin_width": 0.5,
        "distance_bin_width": 20,
        "coordinate_bin_width": 0.5,
        "num_epsilon_bins": 2,
        "disagg_outputs": "Mag Mag_Dist",
    },
    "event_based": _SOURCES | {"ses_per_logic_tree_path": 500, "minimum_intensity": 1e-6},
    "scenario": {"number_of_ground_motion_fields": 10},
}


def point_source(lon=13.0, lat=42.5, rates=((5.5, 0.01),), rake=-90, scaling="PointMSR"):
    """`rates` pairs evenly spaced magnitudes with annual rates. Rjb is about Repi."""
    return (
        f'<pointSource id="point" name="point"><pointGeometry><gml:Point><gml:pos>{lon} {lat}'
        f"</gml:pos></gml:Point>{_DEPTHS}</pointGeometry>{_SCALING.format(scaling)}"
        f"{_mfd(rates)}{_planes(rake)}</pointSource>"
    )


def area_source(lon=13.0, lat=42.5, half=0.25, rates=((5.0, 0.02), (5.5, 0.01)), name="area"):
    ring = " ".join(
        f"{lon + x * half} {lat + y * half}" for x, y in [(-1, -1), (1, -1), (1, 1), (-1, 1)]
    )
    return (
        f'<areaSource id="{name}" name="area"><areaGeometry><gml:Polygon><gml:exterior>'
        f"<gml:LinearRing><gml:posList>{ring}</gml:posList></gml:LinearRing></gml:exterior>"
        f"</gml:Polygon>{_DEPTHS}</areaGeometry>{_SCALING.format('WC1994')}{_mfd(rates)}"
        f"{_planes(-90)}</areaSource>"
    )


def fault_source(lon=13.2, lat=42.3, rates=((6.0, 0.003), (6.5, 0.001))):
    return (
        '<simpleFaultSource id="fault" name="fault"><simpleFaultGeometry><gml:LineString>'
        f"<gml:posList>{lon} {lat} {lon + 0.2} {lat - 0.15}</gml:posList></gml:LineString>"
        f"<dip>55</dip>{_DEPTHS}</simpleFaultGeometry>{_SCALING.format('WC1994')}{_mfd(rates)}"
        "<rake>-90</rake></simpleFaultSource>"
    )


def write_sources(path, sources):
    """`sources` is a list, or a dict of lists by tectonic region type."""
    groups = "".join(
        f'<sourceGroup name="{region}" tectonicRegion="{region}">{"".join(members)}</sourceGroup>'
        for region, members in _by_region(sources).items()
    )
    path.write_text(_NRML.format(f'<sourceModel name="test">{groups}</sourceModel>'))


def write_rupture(path, lon=13.0, lat=42.5, mag=6.0, rake=-90):
    """A vertical plane about 10 km long, from west to east through the hypocentre."""
    corners = "".join(
        f'<{name} lon="{lon + x}" lat="{lat}" depth="{depth}"/>'
        for name, x, depth in [
            ("topLeft", -0.06, 2), ("topRight", 0.06, 2),
            ("bottomLeft", -0.06, 12), ("bottomRight", 0.06, 12),
        ]
    )  # fmt: skip
    path.write_text(
        _NRML.format(
            f"<singlePlaneRupture><magnitude>{mag}</magnitude><rake>{rake}</rake>"
            f'<hypocenter lon="{lon}" lat="{lat}" depth="8"/>'
            f'<planarSurface strike="90" dip="90">{corners}</planarSurface></singlePlaneRupture>'
        )
    )


def write_tree(path, gsims):
    """Equal weights. `gsims` is a list of texts, or a dict of lists by tectonic region type."""
    sets = "".join(
        f'<logicTreeBranchSet uncertaintyType="gmpeModel" branchSetID="set{number}" '
        f'applyToTectonicRegionType="{region}">'
        + "".join(
            f'<logicTreeBranch branchID="b{number}_{i}"><uncertaintyModel>{text}</uncertaintyModel>'
            f"<uncertaintyWeight>{1 / len(texts)}</uncertaintyWeight></logicTreeBranch>"
            for i, text in enumerate(texts)
        )
        + "</logicTreeBranchSet>"
        for number, (region, texts) in enumerate(_by_region(gsims).items())
    )
    path.write_text(_NRML.format(f'<logicTree logicTreeID="tree">{sets}</logicTree>'))


def gsim_text(name, **arguments):
    """`gsim_text("NonErgodicGP", model_file="m.hdf5", sample=3)` as a job writes it."""
    import toml

    plain = {k: os.fspath(v) if isinstance(v, Path) else v for k, v in arguments.items()}
    return toml.dumps({name: plain}).strip()


def write_job(
    folder,
    gsim,
    mode="classical",
    sites=((13.1, 42.6, 500.0), (13.4, 42.35, 800.0)),
    imts=("PGA",),
    sources=None,
    **settings,
):
    """Writes job.ini and its files into `folder`, and returns its path.

    `gsim` is one GSIM's text, or what `write_tree` takes. `sites` are (lon, lat, vs30). Scenario
    modes get `write_rupture`'s default, the others `sources` (default: one point source).
    `settings` go into job.ini as they are; None removes one.
    """
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    scenario = mode.startswith("scenario")
    job = {"description": "test", "calculation_mode": mode, "site_model_file": "sites.csv"}
    job |= _COMMON | _BY_MODE["scenario" if scenario else mode]
    rows = "".join(f"{lon},{lat},{vs30},0,50,1\n" for lon, lat, vs30 in sites)
    (folder / "sites.csv").write_text("lon,lat,vs30,vs30measured,z1pt0,z2pt5\n" + rows)
    if scenario:
        write_rupture(folder / "rupture.xml")
        job["rupture_model_file"] = "rupture.xml"
    else:
        write_sources(folder / "sources.xml", sources or [point_source()])
        (folder / "source_tree.xml").write_text(_NRML.format(_SOURCE_TREE))
        job["source_model_logic_tree_file"] = "source_tree.xml"
    if mode in ("classical", "disaggregation"):
        job["intensity_measure_types_and_levels"] = dict.fromkeys(imts, LEVELS)
    else:
        job["intensity_measure_types"] = ", ".join(imts)
    if isinstance(gsim, str):
        job["gsim"] = gsim
    elif gsim:
        write_tree(folder / "tree.xml", gsim)
        job["gsim_logic_tree_file"] = "tree.xml"
    lines = [
        f"{key} = {textwrap.indent(str(value), '  ').strip()}\n"
        for key, value in (job | settings).items()
        if value is not None
    ]
    (folder / "job.ini").write_text("[general]\n" + "".join(lines))
    return folder / "job.ini"


@dataclass
class Result:
    """A finished job, with its warnings in `log`. Sites are in the engine's order: see `sites`."""

    calc_id: int
    path: str
    log: list
    info: list = ()

    def open(self):
        from openquake.commonlib import datastore

        return datastore.read(self.path)

    @property
    def sites(self):
        with self.open() as store:
            return store["sitecol"].array

    def curves(self):
        """Probabilities of exceedance: sites × realizations × IMTs × levels."""
        with self.open() as store:
            return store["hcurves-rlzs"][:]

    def mean_curves(self):
        """Sites × IMTs × levels."""
        with self.open() as store:
            return store["hcurves-stats"][:, 0]

    def fields(self):
        """Motions in g: IMTs × sites × events, with 0 where the engine stored none."""
        with self.open() as store:
            table, imts = store.read_df("gmf_data"), list(store["oqparam"].imtls)
            values = np.zeros((len(imts), len(store["sitecol"].complete), len(store["events"])))
        for m, imt in enumerate(imts):
            values[m, table.sid, table.eid] = table[imt if imt in table else f"gmv_{m}"]
        return values


def isolate(folder):
    """The environment in which an engine keeps its data and database in `folder`."""
    return private_engine(Path(folder))


@cache
def start_engine(folder):
    """Imports the engine and points it at `folder`, also if something has imported it before."""
    os.environ.update(isolate(folder))
    logging.root.addHandler(logging.NullHandler())  # or the engine adds one that prints
    from openquake.baselib import config
    from openquake.commonlib import dbapi
    from openquake.server.db import actions

    config.dbserver.update(receiver_host="127.0.0.1", receiver_ports="20000-29000")
    config.dbserver["file"] = str(Path(folder, "db.sqlite3"))
    # `close` would first open the user's own database, and test processes would race for it.
    dbapi.db.local = threading.local()
    dbapi.db.args = (config.dbserver.file,)
    actions.upgrade_db(dbapi.db)
    keep_on_loopback()


def run_job(job_ini, **overrides):
    """Runs a job in this process; `start_engine` must have been called."""
    from openquake.calculators import base
    from openquake.commonlib import logs, readinput

    handler, log, info = logging.Handler(logging.INFO), [], []
    handler.emit = lambda r: (log if r.levelno >= logging.WARNING else info).append(r.getMessage())
    handlers, level = [*logging.root.handlers], logging.root.level
    params = readinput.get_params(str(job_ini), {key: str(v) for key, v in overrides.items()})
    try:
        with logs.init(params, log_file=os.devnull) as job:
            logging.root.addHandler(handler)
            logging.root.setLevel(logging.INFO)
            calculator = base.calculators(job.get_oqparam(), job.calc_id)
            try:
                calculator.run()
            finally:
                calculator.datastore.close()
    finally:
        logging.root.handlers[:] = handlers
        logging.root.setLevel(level)
    return Result(job.calc_id, calculator.datastore.filename, log, info)


def oq(*words, cwd=None, **environment):
    """The stock `oq` command in a new process, which costs some 10 s."""
    command = [sys.executable, "-m", "oq_nonergodic.engine.attachment.loopback", *map(str, words)]
    environment = os.environ | environment
    return subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)


def _by_region(items):
    return items if isinstance(items, dict) else {REGION: items}


def _mfd(rates):
    step = round(rates[1][0] - rates[0][0], 6) if len(rates) > 1 else 0.5
    return (
        f'<incrementalMFD minMag="{rates[0][0]}" binWidth="{step}"><occurRates>'
        f"{' '.join(str(rate) for _, rate in rates)}</occurRates></incrementalMFD>"
    )


def _planes(rake):
    return (
        f'<nodalPlaneDist><nodalPlane probability="1" strike="135" dip="55" rake="{rake}"/>'
        '</nodalPlaneDist><hypoDepthDist><hypoDepth probability="1" depth="8"/></hypoDepthDist>'
    )
