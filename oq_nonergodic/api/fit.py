"""Fitting a ground-motion model of each kind."""

from collections.abc import Iterable

from oq_nonergodic.calibration.gp.options import GPOptions
from oq_nonergodic.calibration.mixed.options import MixedOptions
from oq_nonergodic.calibration.msgwr.options import MSGWROptions
from oq_nonergodic.calibration.training import Training
from oq_nonergodic.engine.gsims.backbone import EngineBackbone
from oq_nonergodic.flatfile.records import Records
from oq_nonergodic.models.forms.backbone import BackboneForm
from oq_nonergodic.models.forms.protocol import Backbone, Form
from oq_nonergodic.models.gp.model import GPModel
from oq_nonergodic.models.mixed.model import MixedModel
from oq_nonergodic.models.msgwr.model import MSGWRModel


def fit_gp(
    records: Records,
    *,
    imts: Iterable[str] | None = None,
    crs: str | None = None,
    backbone: str | Backbone | None = None,
    options: GPOptions | None = None,
    workers: int | None = None,
) -> GPModel:
    """A Gaussian-process model, on the ITA18 form or on the engine GSIM named by `backbone`."""
    from oq_nonergodic.calibration.gp.fit import fit

    return fit(Training.of(records, imts, crs, _form(backbone)), options or GPOptions(), workers)


def fit_mixed(
    records: Records,
    *,
    imts: Iterable[str] | None = None,
    crs: str | None = None,
    backbone: str | Backbone | None = None,
    options: MixedOptions | None = None,
    workers: int | None = None,
) -> MixedModel:
    """A mixed-effects model, on the ITA18 form or on the engine GSIM named by `backbone`."""
    from oq_nonergodic.calibration.mixed.fit import fit

    training = Training.of(records, imts, crs, _form(backbone))
    return fit(training, options or MixedOptions(), workers)


def fit_msgwr(
    records: Records,
    *,
    imts: Iterable[str] | None = None,
    crs: str | None = None,
    options: MSGWROptions | None = None,
    workers: int | None = None,
) -> MSGWRModel:
    """A multi-source geographically weighted regression on the ITA18 form."""
    from oq_nonergodic.calibration.msgwr.fit import fit

    return fit(Training.of(records, imts, crs), options or MSGWROptions(), workers)


def _form(given: str | Backbone | None) -> Form | None:
    live = EngineBackbone.parse(given) if isinstance(given, str) else given
    return BackboneForm.of(live) if live else None
