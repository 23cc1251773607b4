"""The fitted models as GSIMs."""

# The engine compares annotations by identity, so they must not be postponed in this module.
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from openquake.hazardlib import const
from openquake.hazardlib.gsim.base import GMPE, registry
from openquake.hazardlib.imt import PGA, PGV, SA

from oq_nonergodic.common import mechanisms
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.engine.attachment.changes import EngineChanges
from oq_nonergodic.engine.gsims.carried import carry
from oq_nonergodic.engine.gsims.gsim_text import is_ours
from oq_nonergodic.engine.gsims.names import GSIM_NAMES
from oq_nonergodic.engine.gsims.parameters import NATIVE_NAMES
from oq_nonergodic.models.base import check_sample
from oq_nonergodic.models.scenarios import RepeatedScenarios, Scenarios
from oq_nonergodic.store.locate import shipped_models

# By the flatfile's stated component. Any other is taken for RotD50.
_COMPONENTS = {
    "RotD100": const.IMC.RotD100,
    "geometric mean": const.IMC.GEOMETRIC_MEAN,
    "greater horizontal": const.IMC.GREATER_OF_TWO_HORIZONTAL,
}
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
    leaves out δS2S and its variance, for an amplification file to supply.
    """

    DEFINED_FOR_TECTONIC_REGION_TYPE = const.TRT.ACTIVE_SHALLOW_CRUST
    DEFINED_FOR_INTENSITY_MEASURE_TYPES = frozenset({PGA, PGV, SA})
    DEFINED_FOR_INTENSITY_MEASURE_COMPONENT = const.IMC.RotD50
    DEFINED_FOR_STANDARD_DEVIATION_TYPES = frozenset(
        {const.StdDev.TOTAL, const.StdDev.INTER_EVENT, const.StdDev.INTRA_EVENT}
    )
    DEFINED_FOR_REFERENCE_VELOCITY = None
    REQUIRES_SITES_PARAMETERS = frozenset({"lon", "lat", "vs30"})
    REQUIRES_RUPTURE_PARAMETERS = frozenset({"mag", "rake", "hypo_lon", "hypo_lat"})
    REQUIRES_DISTANCES = frozenset({"rjb"})

    def __init__(
        self, model_file: Any = None, sample: Any = None, site_term: Any = True, **unknown: Any
    ) -> None:
        name = type(self).__name__
        check_arguments(name, sample, site_term, unknown)
        self.carried = carry(model_file)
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
        if model.backbone:
            sites, rupture, distances = model.backbone.requirements
            self.REQUIRES_SITES_PARAMETERS |= sites
            self.REQUIRES_RUPTURE_PARAMETERS |= rupture
            self.REQUIRES_DISTANCES |= distances
            region = model.backbone.gsim.DEFINED_FOR_TECTONIC_REGION_TYPE
            self.DEFINED_FOR_TECTONIC_REGION_TYPE = region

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
        prediction = self.model.predict(
            scenarios if ctx is repeated_rows else _scenarios(ctx, self.requires()),
            [imt.string for imt in imts],
            sample=self.sample,
            site_term=self.site_term,
        )
        mean[:] = prediction.ln_median
        if self.sample is None:
            tau[:], phi[:] = prediction.total_tau, prediction.total_phi
        else:
            tau[:], phi[:] = prediction.tau, prediction.phi
        np.sqrt(tau**2 + phi**2, out=sig)


class MultiSourceGWR(FittedGSIM):
    """Multi-source geographically weighted regression (Caramenti et al.), from `fit msgwr`."""


class NonErgodicGP(FittedGSIM):
    """Gaussian-process source, path and site terms (Lavrentiadis et al.), from `fit gp`."""


class NonErgodicMixedEffects(FittedGSIM):
    """Station terms, and optional source-zone and path terms, from `fit mixed`."""


class MultiSourceGWRItaly(MultiSourceGWR):
    """MS-GWR fitted to the Italian data of Lanzano et al. (2019)."""

    def __init__(self, **arguments: Any) -> None:
        MultiSourceGWR.__init__(self, **_shipped("MultiSourceGWRItaly", arguments))


class NonErgodicItaly(NonErgodicGP):
    """The Gaussian-process model fitted to the Italian data of Lanzano et al. (2019)."""

    def __init__(self, **arguments: Any) -> None:
        NonErgodicGP.__init__(self, **_shipped("NonErgodicItaly", arguments))


def register(engine: EngineChanges) -> None:
    for kind in (MultiSourceGWR, NonErgodicGP, NonErgodicMixedEffects):
        for cls in (kind, *filter(is_ours, kind.__subclasses__())):
            engine.add_entry(registry, cls.__name__, cls)


def _shipped(name: str, arguments: dict[str, Any]) -> dict[str, Any]:
    if "model_file" in arguments:
        raise InputError(
            f"{name} takes no model_file: remove it, or write {registry[name].__base__.__name__}."
        )
    return arguments | {"model_file": shipped_models().get(name, name)}


def check_arguments(name: str, sample: Any, site_term: Any, unknown: dict[str, Any]) -> None:
    if unknown:
        raise InputError(
            f"{name} has no argument {min(unknown)}: it takes model_file, sample and site_term."
        )
    check_sample(sample, f"{name}'s ")
    if not isinstance(site_term, bool):
        raise InputError(f"{name} has site_term = {site_term!r}: write true or false, unquoted.")


def _check_kind(cls: type, kind: str, file_name: str) -> None:
    if kind not in GSIM_NAMES:
        raise InputError(
            f"{file_name} is of kind '{kind}' and predicts no ground motion: give {cls.__name__} "
            "a model made by `oq-nonergodic fit`."
        )
    if not issubclass(cls, registry[GSIM_NAMES[kind]]):
        raise InputError(
            f"{file_name} is a model of kind '{kind}', which {cls.__name__} does not run: "
            f"write {GSIM_NAMES[kind]}."
        )


@contextmanager
def asking_each(gsims: Sequence[FittedGSIM], ctx: np.recarray) -> Iterator[None]:
    """Lets these GSIMs share their work on `ctx`, which must not change meanwhile."""
    required = sorted({name for gsim in gsims for name in gsim.requires()})
    token = _repeated.set((ctx, _scenarios(ctx, required, RepeatedScenarios)))
    try:
        yield
    finally:
        _repeated.reset(token)


def _scenarios(
    ctx: np.recarray, required: Sequence[str], kind: type[Scenarios] = Scenarios
) -> Scenarios:
    rows = ctx.view(np.ndarray)
    own = {ours: np.ascontiguousarray(rows[name], float) for name, ours in NATIVE_NAMES.items()}
    if not (own["vs30"] > 0).all():
        raise InputError(
            "A site has no Vs30: give it in the site model or as reference_vs30_value."
        )
    other = {name: rows[name] for name in required if name not in NATIVE_NAMES}
    return kind(**own, mechanism=mechanisms.from_rake(rows["rake"]), other=other)
