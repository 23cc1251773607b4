"""The fitted models as GSIMs."""

# The engine compares annotations by identity, so they must not be postponed in this module.
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from openquake.hazardlib import const
from openquake.hazardlib.contexts import KNOWN_DISTANCES
from openquake.hazardlib.gsim.base import GMPE, registry
from openquake.hazardlib.imt import PGA, PGV, SA
from openquake.hazardlib.site import site_param_dt

from oq_nonergodic.common import mechanisms
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.common.tectonics import CRUSTAL
from oq_nonergodic.engine.attachment.changes import EngineChanges
from oq_nonergodic.engine.attachment.features import require
from oq_nonergodic.engine.gsims import rupture_centres
from oq_nonergodic.engine.gsims.carried import carry, find_shipped
from oq_nonergodic.engine.gsims.gsim_text import is_ours
from oq_nonergodic.engine.gsims.listening import tell
from oq_nonergodic.engine.gsims.names import GSIM_NAMES, REGION_NAMES, shipped_kind
from oq_nonergodic.engine.gsims.parameters import NATIVE_NAMES
from oq_nonergodic.models.base import check_sample
from oq_nonergodic.models.ground_motion import GroundMotionModel
from oq_nonergodic.models.scenarios import RepeatedScenarios, Scenarios
from oq_nonergodic.store.locate import shipped_models

# By the flatfile's stated component. Any other is taken for RotD50.
_COMPONENTS = {
    "RotD100": const.IMC.RotD100,
    "geometric mean": const.IMC.GEOMETRIC_MEAN,
    "greater horizontal": const.IMC.GREATER_OF_TWO_HORIZONTAL,
}
_GEOMETRY = frozenset({"ztor", "zbot", "dip", "strike", "width"})
# Without any of these a job could be wrong in silence.
ESSENTIAL_FEATURES = ("model files", "revisions", "job checks", "jobs in two steps")
_repeated: ContextVar[tuple[Any, Any]] = ContextVar("repeated", default=(None, None))


class OurGSIM(GMPE):
    """Defining a GSIM registers it, over any other of its name. Ours wait for `register`."""

    def __init_subclass__(cls) -> None:
        theirs = registry.get(cls.__name__)
        super().__init_subclass__()
        if is_ours(cls):
            registry.pop(cls.__name__, None)
            if theirs:
                registry[cls.__name__] = theirs


class FittedGSIM(OurGSIM):
    """A model file's `predict`, with its epistemic variance counted once.

    By default the median is the posterior mean, and τ and φ include the epistemic variance. With
    `sample = k` the median is posterior draw k, and they are aleatory only. `site_term = false`
    leaves out δS2S and its variance, for an amplification file to supply. `revision` picks an
    earlier revision of a shipped model.
    """

    DEFINED_FOR_TECTONIC_REGION_TYPE = const.TRT.ACTIVE_SHALLOW_CRUST
    DEFINED_FOR_INTENSITY_MEASURE_TYPES = frozenset({PGA, PGV, SA})
    DEFINED_FOR_INTENSITY_MEASURE_COMPONENT = const.IMC.RotD50
    DEFINED_FOR_STANDARD_DEVIATION_TYPES = frozenset(
        {const.StdDev.TOTAL, const.StdDev.INTER_EVENT, const.StdDev.INTRA_EVENT}
    )
    DEFINED_FOR_REFERENCE_VELOCITY = None
    REQUIRES_SITES_PARAMETERS = frozenset({"lon", "lat", "vs30"})
    REQUIRES_RUPTURE_PARAMETERS = frozenset({"mag", "rake", "hypo_lon", "hypo_lat", "hypo_depth"})
    REQUIRES_DISTANCES = frozenset({"rjb"})

    def __init__(
        self,
        model_file: Any = None,
        sample: Any = None,
        site_term: Any = True,
        revision: Any = None,
        **unknown: Any,
    ) -> None:
        name = type(self).__name__
        check_arguments(name, sample, site_term, unknown)
        require(name, *ESSENTIAL_FEATURES)
        self.carried = carry(model_file, revision)
        self.sample, self.site_term = sample, site_term
        model = self.model
        _check_kind(type(self), model.kind, self.carried.name)
        if not getattr(model, "guarded", True):
            raise InputError(
                f"{self.carried.name} was fitted with --raw, so its motion can grow with distance: "
                "for hazard, fit it again without --raw."
            )
        component = model.provenance.get("fit", {}).get("flatfile", {}).get("component")
        self.DEFINED_FOR_INTENSITY_MEASURE_COMPONENT = _COMPONENTS.get(component, const.IMC.RotD50)
        self.DEFINED_FOR_TECTONIC_REGION_TYPE = _region(model)
        if model.terms_at_rupture_centre:
            require(name, "rupture centres")
            self.REQUIRES_RUPTURE_PARAMETERS |= set(rupture_centres.PARAMETERS)
        self.REQUIRES_DISTANCES |= KNOWN_DISTANCES.intersection(model.form.requires)
        self.REQUIRES_SITES_PARAMETERS |= set(site_param_dt).intersection(model.form.requires)
        self.REQUIRES_RUPTURE_PARAMETERS |= _GEOMETRY.intersection(model.form.requires)
        for backbone in model.form.backbones:
            sites, rupture, distances = backbone.requirements
            self.REQUIRES_SITES_PARAMETERS |= sites
            self.REQUIRES_RUPTURE_PARAMETERS |= rupture
            self.REQUIRES_DISTANCES |= distances

    @property
    def model(self) -> Any:
        return self.carried.model

    def __eq__(self, other: object) -> bool:
        # The engine goes by the GSIM's text, which may hold no more than the file's name.
        return (
            isinstance(other, FittedGSIM)
            and type(self) is type(other)
            and (self.carried.digest, self.sample, self.site_term)
            == (other.carried.digest, other.sample, other.site_term)
            and super().__eq__(other)
        )

    __hash__ = GMPE.__hash__

    def compute(
        self, ctx: np.recarray, imts: Sequence[Any], mean: Array, sig: Array, tau: Array, phi: Array
    ) -> None:
        repeated_rows, scenarios = _repeated.get()
        rows = scenarios if ctx is repeated_rows else scenarios_of(ctx, [self], RepeatedScenarios)
        prediction = self.model.predict(
            rows,
            [imt.string for imt in imts],
            sample=self.sample,
            site_term=self.site_term,
        )
        mean[:] = prediction.ln_median
        if self.sample is None:
            tau[:], phi[:] = prediction.total_tau, prediction.total_phi
            tell(
                self, lambda part: part.of_prediction(self.model, rows, prediction, self.site_term)
            )
        else:
            tau[:], phi[:] = prediction.tau, prediction.phi
        np.sqrt(tau**2 + phi**2, out=sig)


class MultiSourceGWR(FittedGSIM):
    """Multi-source geographically weighted regression (Caramenti et al.), from `fit msgwr`."""


class NonErgodicGP(FittedGSIM):
    """Gaussian-process source, path and site terms (Lavrentiadis et al.), from `fit gp`."""


class NonErgodicMixedEffects(FittedGSIM):
    """Station terms, and optional source-zone and path terms, from `fit mixed`."""


_KINDS = {"gp": NonErgodicGP, "mixed": NonErgodicMixedEffects, "msgwr": MultiSourceGWR}


def _shipped_class(name: str) -> type:
    kind = _KINDS[shipped_kind(name)]

    def __init__(self: FittedGSIM, revision: Any = None, **arguments: Any) -> None:
        if "model_file" in arguments:
            raise InputError(f"{name} takes no model_file: remove it, or write {kind.__name__}.")
        kind.__init__(self, find_shipped(name, revision), **arguments)

    doc = f"The {kind.__name__} model {name}, which comes with oq-nonergodic."
    members = {"__init__": __init__, "__doc__": doc, "__module__": __name__}
    metaclass: Any = type(kind)
    made: type = metaclass(name, (kind,), members)
    return made


_SHIPPED = {name: _shipped_class(name) for name in shipped_models()}
globals().update(_SHIPPED)  # where pickle looks for them


def register(engine: EngineChanges) -> None:
    for cls in (*_KINDS.values(), *_SHIPPED.values()):
        engine.add_entry(registry, cls.__name__, cls)


def check_arguments(name: str, sample: Any, site_term: Any, unknown: dict[str, Any]) -> None:
    if unknown:
        raise InputError(
            f"{name} has no argument {min(unknown)}: it takes model_file, sample, site_term and "
            "revision."
        )
    check_sample(sample, f"{name}'s ")
    if not isinstance(site_term, bool):
        raise InputError(f"{name} has site_term = {site_term!r}: write true or false, unquoted.")


def _region(model: GroundMotionModel) -> Any:
    """A fit is crustal unless told otherwise, so there its backbone may know better."""
    backbone: Any = model.backbone
    if backbone and model.tectonic == CRUSTAL:
        return backbone.gsim.DEFINED_FOR_TECTONIC_REGION_TYPE
    return const.TRT(REGION_NAMES[model.tectonic])


def _check_kind(cls: type, kind: str, file_name: str) -> None:
    if kind not in GSIM_NAMES:
        raise InputError(
            f"{file_name} is of kind '{kind}' and predicts no ground motion: give {cls.__name__} "
            "a model made by `oq-nonergodic fit`."
        )
    if not issubclass(cls, _KINDS[kind]):
        raise InputError(
            f"{file_name} is a model of kind '{kind}', which {cls.__name__} does not run: "
            f"write {GSIM_NAMES[kind]}."
        )


@contextmanager
def asking_each(gsims: Sequence[FittedGSIM], ctx: np.recarray) -> Iterator[None]:
    """Lets these GSIMs share their work on `ctx`, which must not change meanwhile."""
    token = _repeated.set((ctx, scenarios_of(ctx, gsims, RepeatedScenarios)))
    try:
        yield
    finally:
        _repeated.reset(token)


def scenarios_of(
    ctx: np.recarray, gsims: Sequence[FittedGSIM], kind: type[Scenarios] = Scenarios
) -> Scenarios:
    """The rows of an engine's context, with all that these GSIMs' models ask about."""
    rows = ctx.view(np.ndarray)
    own = {ours: np.ascontiguousarray(rows[name], float) for name, ours in NATIVE_NAMES.items()}
    if not (own["vs30"] > 0).all():
        raise InputError(
            "A site has no Vs30: give it in the site model or as reference_vs30_value."
        )
    # A context that an earlier calculation stored has only the columns that were needed then.
    required = {name for gsim in gsims for name in gsim.requires()} & set(rows.dtype.names or ())
    other = {name: rows[name] for name in sorted(required - NATIVE_NAMES.keys())}
    if "hypo_depth" in other:
        other["event_depth"] = other.pop("hypo_depth")
    if required.issuperset(rupture_centres.PARAMETERS):
        other |= rupture_centres.centres_in(rows)
    return kind(**own, mechanism=mechanisms.from_rake(rows["rake"]), other=other)
