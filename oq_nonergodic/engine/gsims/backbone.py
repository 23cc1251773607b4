"""Any GSIM of the engine as the backbone of a fit. The engine is imported only when needed."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from oq_nonergodic.common import mechanisms
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.engine.attachment.installed import require_engine
from oq_nonergodic.engine.gsims.parameters import BASIN_DEPTHS, UNMEASURED, GSIMParameters, Rule
from oq_nonergodic.engine.gsims.probes import Probe
from oq_nonergodic.models.base import Model
from oq_nonergodic.models.forms.protocol import BackboneSpec
from oq_nonergodic.models.ground_motion import GroundMotionModel
from oq_nonergodic.models.scenarios import Scenarios

_FILE_ARGUMENT = re.compile(r"(^|_)(file|fle|filename|fname|table|tab|path|dir)s?$", re.IGNORECASE)
_FILE_NAME = re.compile(r"[/\\]|\.[A-Za-z]\w{1,6}$")
# It reads its own grids, and its result for one site depends on the other sites of the call.
_OWN_GRIDS = "SgobbaEtAl2020"
# The GSIMs with this in their name have a region 0 that means none. In others it may be a place.
_REGIONALISED_FOR_EUROPE = "ESHM20"
_PROBED_IMTS = ("PGA", "SA(1.0)", "PGV")


class EngineBackbone:
    """A spec may come from anyone's model file, so it can name nothing but an engine's GSIM."""

    def __init__(self, spec: BackboneSpec) -> None:
        self.spec = spec
        self._arguments = _arguments(spec)
        self._makers: dict[tuple[str, ...], Any] = {}
        self._noticed: set[str] = set()

    @classmethod
    def parse(cls, text: str) -> "EngineBackbone":
        """From a GSIM's name or alias, or from the TOML of a job: `[Name] argument = value`."""
        require_engine(f"The backbone {text}")
        import toml
        from openquake.hazardlib import valid

        try:
            lines = re.sub(r"^(\[[^\]\n]+\])[ \t]+", r"\1\n", text.strip())
            [(name, arguments)] = toml.loads(valid.to_toml(lines)).items()
            spec = BackboneSpec(name, json.dumps(arguments))
        except (ValueError, TypeError, IndexError) as error:
            raise InputError(
                f"Cannot read the GSIM {text!r}: give its name, or write it as in a job, such as "
                "[KothaEtAl2020ESHM20] sigma_mu_epsilon = 1.0"
            ) from error
        return cls(cls(spec)._completed_spec())

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.spec,)

    @cached_property
    def gsim(self) -> Any:
        """The engine's own object."""
        name = self.spec.name
        require_engine(f"The backbone {name}")
        from openquake.hazardlib.gsim.base import registry

        if name not in registry:
            raise InputError(f"The engine has no GSIM {name}: `oq info gsims` lists its names.")
        _check_named_gsims(name, {name: self._arguments})
        try:
            return registry[name](**json.loads(self.spec.arguments))
        except Exception as error:
            raise InputError(
                f"The engine cannot build the backbone {name} ({error}): check its arguments."
            ) from error

    @cached_property
    def requirements(self) -> tuple[frozenset[str], frozenset[str], frozenset[str]]:
        """The site parameters, rupture parameters and distances that the GSIM needs."""
        maker = self._maker(())
        return (
            frozenset(maker.REQUIRES_SITES_PARAMETERS),
            frozenset(maker.REQUIRES_RUPTURE_PARAMETERS),
            frozenset(maker.REQUIRES_DISTANCES) | {"rrup"}.intersection(self.spec.requires),
        )

    @property
    def requires(self) -> frozenset[str]:
        return frozenset().union(*self.requirements)

    def evaluate(self, scenarios: Scenarios, imts: Sequence[str]) -> tuple[Array, Array, Array]:
        """ln median, τ and φ, each IMTs × rows. A GSIM with a total σ only has it all in φ."""
        maker = self._maker(tuple(dict.fromkeys(imts)))
        parameters = GSIMParameters(scenarios, self.spec.name, self._noticed, self._rules)
        rows = maker.new_ctx(len(scenarios))
        rows["sids"] = np.arange(len(rows))
        for name in sorted(self.requires | {"mag"} if "mag" in rows.dtype.names else self.requires):
            rows[name] = parameters.column(name, rows.dtype[name])
        values = self._computed(maker, rows, scenarios.mag)
        if "rake" in self.requires:
            unknown = np.flatnonzero(parameters.unknown_mechanism)
            for rake in mechanisms.TYPICAL_RAKE[mechanisms.NORMAL : mechanisms.UNKNOWN : 2]:
                turned = rows[unknown]
                turned["rake"] = rake
                values[..., unknown] += self._computed(maker, turned, scenarios.mag[unknown])
            values[..., unknown] /= 3
        self._check_finite(values, maker, scenarios)
        order = [list(maker.imtls).index(imt) for imt in imts]
        median, sigma, tau, phi = values[:, order]
        return median, tau, np.where((tau == 0) & (phi == 0), sigma, phi)

    def _completed_spec(self) -> BackboneSpec:
        """With what the GSIM turns out to need. One that cannot be a backbone is refused."""
        if any(probe.mixes_rows() for probe in self._probes):
            raise InputError(
                f"The median of {self.spec.name} at one site depends on the other sites and "
                "ruptures that the engine asks about with it, so a job would not match the fit: "
                "choose another backbone."
            )
        requires = self.requires | {"rrup"} if self._reads_rrup else self.requires
        defaults = tuple(name for name in BASIN_DEPTHS if self._has_default(name))
        return replace(self.spec, requires=tuple(sorted(requires)), own_defaults=defaults)

    @cached_property
    def _probes(self) -> list[Probe]:
        """At a short and a long period, since many a term acts at only one of them."""
        probes = []
        for imt in _PROBED_IMTS:
            with suppress(InputError):
                maker = self._maker((imt,))
                probes.append(Probe(maker, partial(_ln_median, maker, self.gsim)))
        return [probe for probe in probes if probe.answers]

    @property
    def _reads_rrup(self) -> bool:
        """Every context of a job has it, so a GSIM can use it without saying so."""
        return "rrup" in self.requires or any(probe.reads("rrup") for probe in self._probes)

    def _has_default(self, name: str) -> bool:
        return name in self.requires and any(probe.has_default(name) for probe in self._probes)

    @cached_property
    def _rules(self) -> dict[str, Rule]:
        """What is missing is filled as it was at the fit, whatever the engine would do."""
        rules: dict[str, Rule] = {
            name: (partial(self._unmeasured, name), "from Vs30, by the GSIM's own rule")
            for name in self.spec.own_defaults
        }
        if _REGIONALISED_FOR_EUROPE in self.spec.name + self.spec.arguments:
            rules["region"] = (lambda p: 0.0, "as 0, which selects no regional adjustment")
        if self.spec.requires and "rrup" not in self.requires and self._reads_rrup:
            notice(
                f"The model was fitted with the Rrup of {self.spec.name} left at 0, and is used "
                "in the same way, so it lacks that GSIM's decay with distance: fit it again."
            )
        return rules

    def _unmeasured(self, name: str, _: GSIMParameters) -> float:
        if name not in self._known_defaults:
            raise InputError(
                f"The model was fitted with {self.spec.name}'s own estimate of {name}, which this "
                f"engine lacks: give every site's {name}, or use the engine of the fit."
            )
        return UNMEASURED

    @cached_property
    def _known_defaults(self) -> set[str]:
        return set(filter(self._has_default, self.spec.own_defaults))

    def _maker(self, imts: tuple[str, ...]) -> Any:
        if imts not in self._makers:
            gsim = self.gsim
            from openquake.hazardlib.contexts import ContextMaker

            known = {kind.__name__ for kind in gsim.DEFINED_FOR_INTENSITY_MEASURE_TYPES}
            for imt in imts:
                if known and imt.partition("(")[0] not in known:
                    raise self._lacks(imt)
            levels = {imt: [1.0] for imt in imts or ("PGA",)}
            self._makers[imts] = ContextMaker("*", [gsim], {"imtls": levels})
        return self._makers[imts]

    def _computed(self, maker: Any, rows: Any, mag: Array) -> Array:
        """Median, σ, τ and φ. GSIMs count on getting one magnitude per call."""
        values = np.empty((4, len(maker.imts), len(rows)))
        order = np.argsort(mag, kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(mag[order])) + 1) if len(mag) else []:
            try:
                values[..., group] = maker.get_4MN([rows[group]], self.gsim)
            except Exception as error:
                if isinstance(error, KeyError) and str(error.args[0]) in maker.imtls:
                    raise self._lacks(str(error.args[0])) from error
                raise InputError(
                    f"The backbone {self.spec.name} fails at magnitude {mag[group[0]]:g} "
                    f"({error}): leave out such rows or IMTs, or choose another GSIM."
                ) from error
        return values

    def _check_finite(self, values: Array, maker: Any, scenarios: Scenarios) -> None:
        if not np.isfinite(values).all():
            _, imt, row = np.argwhere(~np.isfinite(values))[0]
            raise InputError(
                f"The backbone {self.spec.name} has no value of {maker.imts[imt]} at magnitude "
                f"{scenarios.mag[row]:g}, Rjb {scenarios.rjb[row]:g} km and Vs30 "
                f"{scenarios.vs30[row]:g} m/s: leave out such rows, or choose another GSIM."
            )

    def _lacks(self, imt: str) -> InputError:
        return InputError(
            f"The backbone {self.spec.name} does not cover {imt}: leave that IMT out (see --imt), "
            "or choose another GSIM."
        )


def _ln_median(maker: Any, gsim: Any, rows: Any) -> Array:
    return np.asarray(maker.get_4MN([rows], gsim)[0])


def with_backbone(model: Model) -> Model:
    """A model fresh from its file, with the GSIM that it adjusts attached, if it has one."""
    if isinstance(model, GroundMotionModel) and model.form.backbone_specs:
        return replace(model, form=model.form.attached(EngineBackbone))
    return model


def _arguments(spec: BackboneSpec) -> dict[str, Any]:
    try:
        arguments = json.loads(spec.arguments)
        words = list(words_in(arguments))
    except (ValueError, RecursionError):
        arguments = None
    if not isinstance(arguments, dict):
        raise InputError(f"The backbone {spec.name} has unreadable arguments: fit the model anew.")
    for word in words:
        if _FILE_ARGUMENT.search(word) or _FILE_NAME.search(word):
            raise _reads_files(spec.name, word)
    return arguments


def words_in(value: Any) -> Iterator[str]:
    """Every key and every string in nested arguments."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in [*value, *value.values()] if isinstance(value, dict) else value:
            yield from words_in(item)


def _check_named_gsims(backbone: str, arguments: dict[str, Any]) -> None:
    """Wrapping GSIMs name others in their keys or values; each must pass as a backbone itself."""
    import toml
    from openquake.hazardlib.gsim.base import gsim_aliases, registry
    from openquake.hazardlib.gsim.gmpe_table import GMPETable

    for word in words_in(arguments):
        named = registry.get(word)
        if word in gsim_aliases:
            [(name, expanded)] = toml.loads(gsim_aliases[word]).items()
            _arguments(BackboneSpec(backbone, json.dumps(expanded)))
            if name != word:
                _check_named_gsims(backbone, {name: expanded})
        if not isinstance(named, type):
            continue
        if issubclass(named, GMPETable) or word == _OWN_GRIDS:
            raise _reads_files(backbone, word)
        if not named.__module__.startswith("openquake."):
            raise InputError(
                f"{word} is not one of the engine's own GSIMs, so it cannot be a backbone: "
                "choose an ergodic one, such as BooreEtAl2014."
            )


def _reads_files(backbone: str, culprit: str) -> InputError:
    return InputError(
        f"The backbone {backbone} reads files of its own ({culprit}), which a model file cannot "
        "carry: choose a GSIM that needs none."
    )
