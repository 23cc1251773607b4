"""A model's form, in the group `form`. Its attribute `kind` says which one it is."""

import h5py

from oq_nonergodic.common.errors import InputError
from oq_nonergodic.models.forms.backbone import BackboneForm
from oq_nonergodic.models.forms.backbone_suite import BackboneSuiteForm
from oq_nonergodic.models.forms.ita18 import Ita18Form
from oq_nonergodic.models.forms.protocol import BackboneSpec, Form
from oq_nonergodic.models.forms.published import PublishedForm
from oq_nonergodic.store import codec

FORMS: dict[str, type] = {
    "ita18": Ita18Form,
    "backbone": BackboneForm,
    "published": PublishedForm,
    "backbone_suite": BackboneSuiteForm,
}


def write_form(file: h5py.File, form: Form) -> None:
    kind = next((kind for kind, cls in FORMS.items() if type(form) is cls), None)
    if kind is None:
        raise InputError(f"A model on {type(form).__name__} cannot be saved: use a built-in form.")
    group = file.create_group("form")
    group.attrs["kind"] = kind
    codec.write_fields(group, form)


def read_form(file: h5py.File, backbone: BackboneSpec | None, name: str) -> Form:
    """Format 1 has no such group, and only two forms."""
    if "form" not in file:
        return BackboneForm(specs=(backbone,)) if backbone else Ita18Form()
    kind = str(file["form"].attrs["kind"])
    if kind not in FORMS:
        raise InputError(f"{name} is on the unknown form '{kind}': upgrade oq-nonergodic.")
    form: Form = FORMS[kind](**codec.read_fields(file["form"], FORMS[kind]))
    return form
