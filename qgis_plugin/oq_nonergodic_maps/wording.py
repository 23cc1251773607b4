"""Maps' values in words, and as factors on the motion where they are logarithms."""

from __future__ import annotations

import math

from .model_file import Quantity

_OF_MOTION = ("weaker", "stronger")
_OF_DECAY = ("decays faster", "decays more slowly")
_OF_VS30 = ("soft soil amplifies more", "soft soil amplifies less")
# What the two ends of a term's colours mean.
_ENDS = {
    **dict.fromkeys(("spreading", "attenuation", "c2", "c3"), _OF_DECAY),
    **dict.fromkeys(("vs30", "k"), _OF_VS30),
}


def is_factor(quantity: Quantity) -> bool:
    return quantity.role == "term" and quantity.units == "ln"


def factor(ln_value: float) -> str:
    return f"× {math.exp(ln_value):.2f}"


def short_title(quantity: Quantity) -> str:
    """Without the scenario, which the panel gives."""
    return quantity.title.partition(" (M ")[0]


def layer_name(quantity: Quantity, imt: str) -> str:
    return f"{short_title(quantity)}, {imt}" if quantity.by_imt else short_title(quantity)


def heading(quantity: Quantity) -> str:
    """What stands above a legend's colours."""
    if is_factor(quantity):
        return "Factor on the median"
    if quantity.role == "uncertainty" and quantity.units == "ln":
        return "Standard deviation"
    return {"term": "Coefficient", "support": "Count nearby"}.get(quantity.role, "Value")


def labels(quantity: Quantity, values: list[float]) -> list[str]:
    """Of a legend's colours, from the lowest up. A term's middle one is its regional value."""
    decimals = max(0, 2 - math.floor(math.log10(values[-1] - values[0])))
    texts = [f"{round(value, decimals) + 0.0:.{decimals}f} {quantity.units}" for value in values]
    if is_factor(quantity):
        texts = [factor(value) for value in values]
    elif quantity.role == "uncertainty" and quantity.units == "ln":
        texts = [f"{text} (a factor of {math.exp(v):.2f})" for text, v in zip(texts, values)]
    if quantity.role == "term":
        ends = _ENDS.get(quantity.name.replace("_raw", ""), ("lower", "higher"))
        low, high = _OF_MOTION if is_factor(quantity) else ends
        middle = len(values) // 2
        usual = "regional mean" if is_factor(quantity) and abs(values[middle]) > 1e-9 else "ergodic"
        for index, words in ((0, low), (middle, usual), (-1, high)):
            texts[index] += f", {words}"
    return texts


def describe(quantity: Quantity, band: int, imt: str) -> str:
    if not quantity.colour_ranges[band]:
        return f"{quantity.title}. The model has none at {imt}."
    if is_factor(quantity):
        return f"{quantity.title}, as a factor on the median. Cells hold its natural logarithm."
    text = f"{quantity.title}. Units: {quantity.units}."
    if quantity.role == "term":
        text += f" White is the ergodic value, {quantity.stationary[band]:.4g}."
    return text
