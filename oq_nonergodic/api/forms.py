"""From a fit's `form`, `backbone`, `corrections` and `tectonic` to its training data."""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

from oq_nonergodic.calibration import tectonic_choice
from oq_nonergodic.calibration.training import Training
from oq_nonergodic.common import tectonics
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.engine.gsims.backbone import EngineBackbone
from oq_nonergodic.flatfile.records import Records
from oq_nonergodic.models.forms.backbone import BackboneForm
from oq_nonergodic.models.forms.backbone_suite import BackboneSuiteForm
from oq_nonergodic.models.forms.ita18 import Ita18Form
from oq_nonergodic.models.forms.protocol import Backbone, Form
from oq_nonergodic.models.forms.published import published_form

#: One GSIM of the engine or several, each by its name or its text in a job.
Backbones: TypeAlias = str | Backbone | Sequence[str | Backbone] | None

_ENGINE_TYPES = {
    "Subduction IntraSlab": tectonics.SLAB,
    "Subduction Interface": tectonics.INTERFACE,
}


def training_on(
    records: Records,
    imts: Iterable[str] | None,
    crs: str | None,
    form: str | Form | None,
    backbone: Backbones,
    corrections: bool,
    tectonic: str | None,
) -> Training:
    """With no `form` or `backbone`: the published suite if `corrections`, and else ITA18's form."""
    backbones = _parsed(backbone)
    tectonic = tectonic_choice.chosen(records, tectonic or _type_of(backbones))
    if backbones and form not in (None, "published"):
        raise InputError("--form and --backbone each choose the fixed part: give only one of them.")
    if backbones and corrections:
        form = BackboneSuiteForm.of(backbones, tectonic)
    elif len(backbones) > 1:
        raise InputError(
            "Several backbones need the corrections that weigh them: give one, leave out "
            "--no-corrections, or with `fit mixed` add --form published."
        )
    elif backbones:
        form = BackboneForm.of(backbones[0])
    elif form is None or isinstance(form, str):
        form = _named(form or ("published" if corrections else "ita18"), tectonic)
        if form.safeguarded and records.origin.component == "vertical":
            notice(
                "The published suite is for horizontal motion, and guides vertical motion poorly "
                "past your data: give a vertical GSIM as --backbone, or use --form ita18."
            )
    return Training.of(records, imts, crs, form, tectonic)


def _named(name: str, tectonic: str) -> Form:
    if name not in ("published", "ita18"):
        raise InputError(f"--form {name} names no form: choose published or ita18.")
    return published_form(tectonic) if name == "published" else Ita18Form()


def _parsed(given: Backbones) -> list[Backbone]:
    if given is None:
        return []
    several = given if isinstance(given, Sequence) and not isinstance(given, str) else [given]
    found = [EngineBackbone.parse(one) if isinstance(one, str) else one for one in several]
    specs = [backbone.spec for backbone in found]
    if repeated := [spec.name for spec in specs if specs.count(spec) > 1]:
        raise InputError(f"The backbone {repeated[0]} is given twice: give it once.")
    return found


def _type_of(backbones: list[Backbone]) -> str | None:
    """Slab or interface, if the engine says that of all of them."""
    regions = (
        one.gsim.DEFINED_FOR_TECTONIC_REGION_TYPE if isinstance(one, EngineBackbone) else None
        for one in backbones
    )
    types = {_ENGINE_TYPES.get(getattr(region, "value", "")) for region in regions}
    return types.pop() if len(types) == 1 else None
