"""A backbone's own decay with distance, which the varying terms may not reverse."""

import warnings
from dataclasses import replace

import numpy as np

from oq_nonergodic.common.errors import Notice
from oq_nonergodic.models.forms import ita18
from oq_nonergodic.models.forms.backbone import Backbone
from oq_nonergodic.models.gp.form import LARGEST_MAGNITUDE
from oq_nonergodic.models.scenarios import Scenarios

_NEAR_KM = np.array([20.0, 80.0])
_FAR_KM = np.array([100.0, 170.0, 300.0])
_KM_PER_DEGREE = 111.2
# The backbone works these out anew for each probe.
_DERIVED = ("rrup", "repi", "rhypo", "rx", "ry0", "width", "ztor", "z1pt0", "z2pt5")


def backbone_slopes(
    backbone: Backbone, records: Scenarios, imts: tuple[str, ...]
) -> dict[str, dict[str, float]]:
    """Per IMT, as probed on rock north of the first record's event.

    `spreading` is the slope in ln R near a large earthquake. `attenuation` is c in
    ln y = a + b ln R + c R far from a moderate one, or zero if that is positive.
    """
    rjb = np.r_[_NEAR_KM, _FAR_KM]
    first = records.take(np.zeros(len(rjb), int))
    northward = np.where(first.event_lat > 80, -1.0, 1.0)
    probes = replace(
        first,
        mag=np.r_[np.full(len(_NEAR_KM), LARGEST_MAGNITUDE), np.full(len(_FAR_KM), 5.5)],
        station_lon=first.event_lon,
        station_lat=first.event_lat + northward * rjb / _KM_PER_DEGREE,
        vs30=np.full(len(rjb), 760.0),
        rjb=rjb,
        other={name: values for name, values in first.other.items() if name not in _DERIVED},
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)
        medians = backbone.evaluate(probes, imts)[0]
    found = {}
    for imt, median in zip(imts, medians, strict=True):
        near, far = np.split(ita18.distance(rjb, imt), [len(_NEAR_KM)])
        decay = np.column_stack([np.ones(len(far)), np.log(far), far])
        found[imt] = {
            "spreading": float((median[1] - median[0]) / np.log(near[1] / near[0])),
            "attenuation": min(float(np.linalg.solve(decay, median[len(near) :])[2]), 0.0),
        }
    return found
