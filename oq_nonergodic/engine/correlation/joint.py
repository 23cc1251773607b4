"""Our field models behind the engine's interface for correlation models.

The engine asks for one IMT at a time, with that IMT's φ, and gives no random generator. So the
first IMT's residuals seed a joint draw of all IMTs, which each call scales to its own φ.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from oq_nonergodic.common import imts as imt_names
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import notice
from oq_nonergodic.engine.attachment.changes import EngineChanges

if TYPE_CHECKING:
    from oq_nonergodic.simulation.components import FieldModel, FieldSupply
    from oq_nonergodic.simulation.vecchia import Places

NAMES = ("Coregional", "Functional", "LothBaker2013", "SgobbaItaly")
_SEED_VALUES = 8
# Stands in for a φ that is not yet known. It is larger than any, so that no component is empty.
_AMPLE_PHI = 10.0


class JointCorrelation:
    """Takes a job's `ground_motion_correlation_params` as keywords."""

    name = ""
    _job: Any = None

    def __init__(self, **parameters: Any) -> None:
        from oq_nonergodic.engine.correlation.field_models import named_field_model

        self._start(named_field_model(self.name, parameters, None), (), np.inf)

    @classmethod
    def of_job(cls, job: Any) -> "JointCorrelation":
        """It stands for the job's model until `for_gsim` is told whose rupture is drawn."""
        from oq_nonergodic.engine.correlation import field_models

        field_models.check_job_has_model(job)
        level = field_models.truncation_level(job, ["within"])
        self = cls._of(field_models.fields_of_job(job), list(job.imtls), level)
        self._job = job
        return self

    def for_gsim(self, gsim: Any) -> "JointCorrelation":
        from oq_nonergodic.engine.correlation.field_models import fields_of_job

        if self._job is None:
            return self
        return self._of(fields_of_job(self._job, gsim), self._job_imts, self._truncation_level)

    def untruncated(self) -> "JointCorrelation":
        """For residuals that are bounded later, as part of a sum."""
        return self._of(self._fields, self._job_imts, np.inf)

    @property
    def holds_epistemic(self) -> bool:
        return self._fields.holds_epistemic

    @classmethod
    def _of(cls, fields: "FieldModel", imts: Sequence[str], level: float) -> "JointCorrelation":
        self = cls.__new__(cls)
        self._start(fields, imts, level)
        return self

    def _start(self, fields: "FieldModel", imts: Sequence[str], truncation_level: float) -> None:
        self._fields, self._job_imts, self._truncation_level = fields, imts, truncation_level
        self._asked: list[str] = []
        self._unit_fields: dict[str, list[Array]] = {}
        self._supplies: dict[int, list[FieldSupply]] = {}

    def apply_correlation(self, sites: Any, imt: Any, residuals: Array, phi: Any = 1.0) -> Array:
        """Within-event residuals, sites × events, in place of the independent `residuals`."""
        from oq_nonergodic.simulation.components import Shaking
        from oq_nonergodic.simulation.truncation import truncate

        name, places = imt_names.canonical(imt.string), places_of(sites.complete, sites.sids)
        phi = np.ravel(phi) * np.ones((1, len(residuals)))
        if name in self._asked or not self._asked:  # the next rupture, or its next GSIM
            self._asked, self._unit_fields, self._seed = [], {}, _seed(residuals, phi[0])
            self._supplies = {}
        self._asked.append(name)
        if name not in self._unit_fields:
            # Outside a job the IMTs are not known ahead; drawing more keeps the earlier ones.
            imts = dict.fromkeys([*imt_names.ordered(self._job_imts), *self._asked])
            self._draw(tuple(imts), places, residuals.shape[1])
        components = self._fields.within_event(Shaking((name,), places, phi))
        variances = [component.variance() for component in components]
        values = np.zeros((1, *residuals.shape))
        for variance, unit in zip(variances, self._unit_fields.pop(name), strict=True):
            values += np.sqrt(variance)[:, :, None] * unit
        truncate(values, np.sqrt(np.sum(variances, axis=0)), self._truncation_level)
        mean = sum((component.mean() for component in components), np.zeros(phi.shape))
        return np.asarray(values[0] + np.transpose(mean))

    def _draw(self, imts: tuple[str, ...], places: "Places", events: int) -> None:
        from oq_nonergodic.simulation.components import Coregionalised, Shaking, streams

        shaking = Shaking(imts, places, np.full((len(imts), len(places)), _AMPLE_PHI))
        components = self._fields.within_event(shaking)
        generators = streams(np.random.default_rng(self._seed), len(components))
        self._unit_fields = {imt: [] for imt in imts}
        for k, (component, generator) in enumerate(zip(components, generators, strict=True)):
            if isinstance(component, Coregionalised) and not self._job_imts:
                # More IMTs may follow, and they need these scalar fields again.
                supplies = self._supplies.setdefault(k, [*component.supplies(generator, events)])
                values = component.mixed(supplies, events)
            else:
                values = component.draw(generator, events)
            sd = np.sqrt(np.maximum(component.variance(), 1e-30))
            values /= sd.astype(values.dtype)[:, :, None]
            for imt, unit in zip(imts, values, strict=True):
                self._unit_fields[imt].append(unit)

    def _get_correlation_matrix(self, sites: Any, imt: Any) -> Array:
        """For the engine's own conditioning, which gives distances and takes a dense matrix."""
        from oq_nonergodic.engine.correlation.field_models import stationary_correlation

        distance = sites.mesh.get_distance_matrix() if hasattr(sites, "mesh") else sites
        return stationary_correlation(self._fields, self.name, imt.string, distance)


class CoregionalCorrelationModel(JointCorrelation):
    """The coregionalisation in `model_file`, from `oq-nonergodic correlate`."""

    name = "Coregional"


class FunctionalCorrelationModel(JointCorrelation):
    """The functional model in `model_file`, from `oq-nonergodic correlate --kind functional`."""

    name = "Functional"


class LothBaker2013CorrelationModel(JointCorrelation):
    """Loth and Baker (2013), with their erratum of 2020."""

    name = "LothBaker2013"


class SgobbaItalyCorrelationModel(JointCorrelation):
    """Loth and Baker's matrices with the Italian ranges of Sgobba et al. (2023)."""

    name = "SgobbaItaly"


def register(engine: EngineChanges) -> None:
    """Adds the classes' names, and makes a job hand them its IMTs, folder and GSIMs."""
    from oq_nonergodic.engine.gsims.job_checks import CHECKS

    engine.need("commonlib.oqvalidation:OqParam.ground_motion_correlation_params")
    names = engine.need("commonlib.oqvalidation:OqParam.ground_motion_correlation_model")
    validator = names.validator.cast
    theirs = [name for name in NAMES if name in validator.choices or not _in_hazardlib(name)]
    engine.left_to_engine += theirs
    classes = {cls.name: cls for cls in JointCorrelation.__subclasses__() if cls.name not in theirs}
    engine.set(validator, "choices", (*validator.choices, *classes))

    def choose(job: Any, gsims: list[Any]) -> None:
        if job.ground_motion_correlation_model in classes:
            _choose_for_gsims(job, gsims)

    engine.append(CHECKS, choose)

    @engine.wrap_property("commonlib.oqvalidation:OqParam.correl_model")
    def correl_model(engine_model: Any, job: Any) -> Any:
        ours = classes.get(job.ground_motion_correlation_model)
        return ours.of_job(job) if ours else engine_model(job)


def register_models(engine: EngineChanges) -> None:
    """Adds the classes alone, which is all that a user of hazardlib needs."""
    for cls in JointCorrelation.__subclasses__():
        engine.add(f"hazardlib.correlation:{cls.__name__}", cls)


def _in_hazardlib(name: str) -> bool:
    """False where the engine has a class of that name itself."""
    from openquake.hazardlib import correlation

    return issubclass(getattr(correlation, f"{name}CorrelationModel"), JointCorrelation)


def _choose_for_gsims(job: Any, gsims: list[Any]) -> None:
    from oq_nonergodic.engine.correlation.field_models import choose_for_gsims

    choose_for_gsims(job, gsims)
    if "station_data" in job.inputs:
        notice(
            "The engine conditions each IMT apart, with dense matrices and its own correlation "
            "between IMTs: `oq-nonergodic simulate` conditions them jointly."
        )


def _seed(residuals: Array, phi: Array) -> list[int]:
    """From the engine's first random numbers; rounded, so that the GSIM's φ does not enter."""
    first = residuals[:_SEED_VALUES, :_SEED_VALUES] / np.maximum(phi[:_SEED_VALUES, None], 1e-30)
    return [int(word) for word in np.rint(first.ravel()[:_SEED_VALUES] * 1e6) % 2**32]


def places_of(complete: Any, sids: Array, neighbours: int | None = None) -> "Places":
    """Every rupture takes its sites from one graph of all the job's, built once per process."""
    lon, lat = (np.asarray(v, float).tobytes() for v in (complete.lons, complete.lats))
    rows = np.searchsorted(complete.sids, sids).astype(np.int64)
    return _some_places(_all_places(lon, lat, neighbours), rows.tobytes())


@lru_cache(maxsize=4)
def _all_places(lon: bytes, lat: bytes, neighbours: int | None) -> "Places":
    from oq_nonergodic.simulation.vecchia import NEIGHBOURS, Places

    return Places.of(np.frombuffer(lon), np.frombuffer(lat), neighbours or NEIGHBOURS)


@lru_cache(maxsize=4)
def _some_places(places: "Places", rows: bytes) -> "Places":
    return places.take(np.frombuffer(rows, np.int64))
