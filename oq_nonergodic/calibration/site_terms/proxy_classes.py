"""Proxies that are classes, such as lithology."""

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.models.site_terms.drift import class_name

MOST_CLASSES = 200


def coded(values: Array, categorical: bool, source: object) -> tuple[Array, tuple[str, ...]]:
    """Numbers as they are; classes as indices into their names."""
    if values.dtype.kind == "f" and not categorical:
        return values, ()
    labels, index = np.unique(values, return_inverse=True)
    names = [class_name(label) for label in labels[: 2 * MOST_CLASSES]]
    classes = tuple(sorted(set(names) - {""}))
    if len(classes) > MOST_CLASSES or len(labels) > len(names):
        raise InputError(
            f"{source} has over {MOST_CLASSES} classes: group them, or if they are meant as "
            "numbers, remove the text among them."
        )
    codes = np.array([classes.index(name) if name else np.nan for name in names], np.float32)
    return codes[index].reshape(values.shape), classes
