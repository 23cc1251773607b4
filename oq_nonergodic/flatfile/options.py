"""How to read a flatfile."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from oq_nonergodic.common import imts
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.flatfile.cells import key
from oq_nonergodic.flatfile.columns import NATIVE

FALLBACKS = ("mag", "rjb", "vs30", "component")


@dataclass(frozen=True)
class ReadOptions:
    """`columns` maps a native column, an IMT or a new name to the file's own column."""

    columns: Mapping[str, str] = field(default_factory=dict)
    units: tuple[str, ...] = ()
    no_fallback: tuple[str, ...] = ()
    usable_fraction: float = 1.0
    trust: bool = False
    join: tuple[str, ...] = ()
    vs30: float | str | None = None
    vertical: bool = False
    encoding: str | None = None

    def __post_init__(self) -> None:
        for name in self.no_fallback:
            if name not in FALLBACKS:
                raise InputError(
                    f"--no-fallback {name} is not known: choose from {', '.join(FALLBACKS)}."
                )
        if not 0 < self.usable_fraction <= 1:
            raise InputError(
                f"--usable-fraction is {self.usable_fraction:g}: give a number above 0, up to 1."
            )

    def named_motions(self) -> dict[str, str]:
        return {imt: theirs for name, theirs in self.columns.items() if (imt := imts.parse(name))}

    def named_columns(self) -> dict[str, str]:
        native = {key(name): name for name in NATIVE}
        return {
            native.get(key(name), name.strip().lower()): theirs
            for name, theirs in self.columns.items()
            if not imts.parse(name)
        }
