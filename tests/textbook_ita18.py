"""Equation 1 of Caramenti et al., written out, so that the oracles share no code with the form."""

import numpy as np

NAMES = ("a", "b1", "b2", "f1", "f2", "c1", "c2", "c3", "k")
LN_G = np.log(980.665)
# Mh, Mref and h of Lanzano et al. (2019), to three decimals.
SHAPES = {
    "PGA": (5.5, 5.324, 6.924),
    "SA(0.2)": (5.5, 4.802, 6.127),
    "SA(1.0)": (5.8, 4.007, 5.427),
}


def design(rows, imt="PGA"):
    """Scenarios × NAMES, for log10 of cm/s². Mechanisms are numbered NF, SS, TF and unknown."""
    hinge, reference, h = SHAPES[imt]
    mag, r, unknown = rows.mag, np.hypot(rows.rjb, h), (rows.mechanism == 3) / 3
    return np.column_stack(
        [
            np.ones(len(mag)),
            (mag - hinge) * (mag <= hinge),
            (mag - hinge) * (mag > hinge),
            (rows.mechanism == 1) + unknown,
            (rows.mechanism == 2) + unknown,
            (mag - reference) * np.log10(r),
            np.log10(r),
            r,
            np.log10(np.minimum(rows.vs30, 1500) / 800),
        ]
    )


def ln_g(log10_cm_s2):
    return np.log(10) * log10_cm_s2 - LN_G


def log10_cm_s2(motion_g):
    return np.log10(980.665 * motion_g)
