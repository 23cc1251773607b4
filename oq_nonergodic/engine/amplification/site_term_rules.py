"""What may be combined with kriged site terms, so that site response is counted once."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.engine.amplification import files as amplification
from oq_nonergodic.engine.gsims.carried import carry, find
from oq_nonergodic.engine.gsims.fitted import FittedGSIM
from oq_nonergodic.engine.gsims.gsim_text import unwrapped
from oq_nonergodic.engine.gsims.names import GSIM_NAMES
from oq_nonergodic.engine.gsims.parameters import NATIVE_NAMES, GSIMParameters
from oq_nonergodic.models.scenarios import Scenarios
from oq_nonergodic.models.site_terms import SiteTerms
from oq_nonergodic.models.site_terms.model import Reference

_ROCK = ("vs30", "z1pt0", "z2pt5")
# Site parameters that say where a site is, or how its Vs30 is known, but not how it responds.
_NOT_RESPONSE = {
    "lon",
    "lat",
    "depth",
    "sids",
    "vs30measured",
    "backarc",
    "xvf",
    "region",
    "in_cshm",
}


def wrapped(gmpe: Any, model: Any, path: Path, sample: int | None) -> Any:
    """The GSIM inside. One of ours is built without its own site term, and takes the same draw."""
    import toml
    from openquake.hazardlib import valid
    from openquake.hazardlib.gsim.base import registry

    name, arguments = _named(gmpe or GSIM_NAMES.get(model.kind) or model.site_terms.reference.gsim)
    if name not in registry:
        raise InputError(f"The engine has no GSIM {name}: `oq info gsims` lists its names.")
    _pin_files(arguments, path)
    if issubclass(registry[name], FittedGSIM):
        own = {"model_file": os.fspath(path)} if name in GSIM_NAMES.values() else {}
        gsim = registry[name](**{"site_term": False, "sample": sample} | own | arguments)
    else:
        gsim = valid.gsim(toml.dumps({name: arguments}))
    for part in unwrapped(gsim):
        if type(part).__name__ == "KrigedSiteTerm" or getattr(part, "site_term", False) is True:
            raise InputError(
                f"KrigedSiteTerm and the {type(part).__name__} inside it would both add a site "
                "term: wrap another GSIM, or give a fitted one site_term = false."
            )
        if type(part).__name__ == "SgobbaEtAl2020" and part.site:
            raise InputError(
                "KrigedSiteTerm and SgobbaEtAl2020 with site = true would both add a site term: "
                "leave that argument out."
            )
    if hasattr(gsim, "weights") and hasattr(gsim, "gsims"):
        raise InputError(f"{name} has no median of its own: wrap each of the GSIMs inside it.")
    return gsim


def holds_phi_s2s(gsim: Any) -> bool:
    """False of our GSIMs without their site term, and of the engine's with `ergodic = false`."""
    parts = list(unwrapped(gsim))
    return not any(isinstance(p, FittedGSIM) or not getattr(p, "ergodic", True) for p in parts)


def rock_parameters(reference: Reference, gsim: Any) -> dict[str, float]:
    """The site parameters at which `gsim` gives the motion on reference rock, if that is wanted."""
    if reference.vs30 is None:
        return {}
    site = Scenarios.of(dict.fromkeys(NATIVE_NAMES.values(), 0.0) | {"vs30": reference.vs30})
    usual = GSIMParameters(site, "", noticed=set(_ROCK))
    rock = {name: float(usual[name][0]) for name in _ROCK}
    needed = set(gsim.REQUIRES_SITES_PARAMETERS)
    if others := needed - _NOT_RESPONSE - rock.keys():
        raise InputError(
            f"The terms are relative to reference rock, and {type(gsim).__name__} would add its "
            f"own site response through {min(others)}: wrap a GSIM that uses Vs30, or a rock GSIM."
        )
    return {name: value for name, value in rock.items() if name in needed}


def proxy_parameters(terms: SiteTerms, columns: Any) -> dict[str, str]:
    """For each proxy that the sites must supply, the engine's site parameter that holds it."""
    from openquake.hazardlib.site import site_param_dt

    if not isinstance(columns or {}, dict) or set(columns or {}) - set(terms.proxies):
        raise InputError(
            f"KrigedSiteTerm's columns must name proxies ({', '.join(terms.proxies)}), as in "
            'columns.lithology = "geology".'
        )
    found = {name: str((columns or {}).get(name, name)) for name in terms.site_columns}
    for name, parameter in found.items():
        dtype = np.dtype(site_param_dt.get(parameter, object))
        classes = terms.proxies[name].classes
        numbered = all(label.lstrip("-").isdigit() for label in classes)
        fits = bool(classes) and max(len(label.encode()) for label in classes) <= dtype.itemsize
        if not (fits if dtype.kind == "S" else dtype.kind in "fiu" and numbered):
            spare = "geology" if classes else "slope"
            raise InputError(
                f"The site terms need each site's {name}, which the engine's site parameter "
                f"{parameter} cannot hold: put it in another, and say so as in columns.{name} = "
                f'"{spare}", or krige with --proxy {name}=MAP.'
            )
    return found


def notice_other_reference(model: Any, gsim: Any) -> None:
    """Residuals from one model's Vs30 scaling are not quite those from another's."""
    reference, name = model.site_terms.reference, type(gsim).__name__
    own = isinstance(gsim, FittedGSIM) and gsim.model is model
    unnamed = reference.kind == "gsim" and not reference.gsim
    if not (own or unnamed or reference.kind == "rock" or name == reference.gsim):
        notice(
            f"The site terms are relative to {reference.describe()}, and are added to {name}: "
            "check that the two scale alike with Vs30."
        )


def check_amplification(path: str, parts: list[Any], wrapper: Any) -> None:
    """A file of ours needs a GSIM that has no site variance, and gives the motion it multiplies."""
    stated = amplification.stated_reference(path)
    if stated is None:
        return
    fitted = next((part for part in parts if isinstance(part, FittedGSIM)), None)
    name = type(parts[0]).__name__
    ours = wrapper or fitted
    if ours is None:
        raise InputError(
            f"{name} and {os.path.basename(path)} would both count the site-to-site variance: wrap "
            "the GSIM in KrigedSiteTerm with site_term = false, as `amplification` prints."
        )
    terms = ours.model.site_terms
    if stated != amplification.reference_tag(terms.reference if terms else Reference("model")):
        raise InputError(
            f"{os.path.basename(path)} and {name} differ in the motion that the site terms are "
            "relative to: write the file again from the GSIM's own model_file."
        )


def _named(gmpe: Any) -> tuple[str, dict[str, Any]]:
    """From a name or an alias, or from a table as ModifiableGMPE takes it."""
    import toml
    from openquake.hazardlib import valid

    with suppress(ValueError, TypeError, AttributeError, IndexError):
        is_name = isinstance(gmpe, str) and "[" not in gmpe
        [(name, arguments)] = (toml.loads(valid.to_toml(gmpe)) if is_name else gmpe).items()
        if isinstance(arguments, dict):
            return name, arguments
    raise InputError(
        'KrigedSiteTerm needs one GSIM to wrap: write gmpe = "BooreEtAl2014", or with its '
        "arguments, gmpe.BooreEtAl2014.sof = false."
    )


def _pin_files(arguments: dict[str, Any], own: Path) -> None:
    """Changes the job's arguments in place, since the engine builds the GSIM again from them.

    It does so in another folder, and stores only the outermost GSIM's files for that.
    """
    for name, value in list(arguments.items()):
        if name == "model_file" and carry(value) is carry(own):
            del arguments[name]
        elif name.endswith(("_file", "_table")):
            with suppress(InputError):  # the engine also looks among its own tables
                arguments[name] = os.path.abspath(find(value))
