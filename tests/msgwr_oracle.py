"""The equations of Caramenti et al. as printed: dense, with one local regression per record."""

import numpy as np

from tests.textbook_ita18 import NAMES, design, log10_cm_s2


class Dense:
    """Equations 10 to 27. In order ESC the three stages are the paper's E, S and C."""

    def __init__(self, design, response, events_km, stations_km, options):
        self.design, self.order = design, options.order
        self.places = {"E": events_km, "S": stations_km, "C": np.zeros_like(events_km)}
        self.bandwidths = dict(zip("ESC", (*options.bandwidths, 1.0), strict=True))
        varying = {"E": options.event_varying, "S": options.site_varying}
        varying["C"] = [name for name in NAMES if name not in varying["E"] + varying["S"]]
        self.columns = {k: [NAMES.index(n) for n in names] for k, names in varying.items()}
        eye = np.eye(len(design))
        self.before, self.after, smoothers = {}, {}, {}
        left = eye
        for letter in self.order:
            self.before[letter] = left
            own = zip(design[:, self.columns[letter]], self.places[letter], strict=True)
            smoothers[letter] = np.array([x @ self._a(letter, place) for x, place in own])
            left = left @ (eye - smoothers[letter])
        right = eye
        for letter in reversed(self.order):
            self.after[letter] = right
            right = (eye - smoothers[letter]) @ right
        self.hat = sum(smoothers[letter] @ self.after[letter] for letter in self.order)
        self.residual = response - self.hat @ response
        self.rss = self.residual @ self.residual
        self.delta1 = np.trace((eye - self.hat).T @ (eye - self.hat))
        self.gcv = np.sum((self.residual / (1 - self.hat.diagonal())) ** 2)
        self.response = response

    def _a(self, letter, place):
        """Equations 10, 14 and 20."""
        squared = np.sum((self.places[letter] - place) ** 2, axis=1)
        weights = np.exp(-squared / (2 * self.bandwidths[letter] ** 2))
        z = self.before[letter] @ self.design[:, self.columns[letter]]
        return np.linalg.solve(z.T * weights @ z, z.T * weights @ self.before[letter])

    def at(self, event_km, site_km):
        """The coefficients and their covariance: equations 23 to 26."""
        q = np.zeros((len(NAMES), len(self.design)))
        for letter, place in {"E": event_km, "S": site_km, "C": np.zeros(2)}.items():
            q[self.columns[letter]] = self._a(letter, place) @ self.after[letter]
        return q @ self.response, self.rss / self.delta1 * q @ q.T


def of(training, options):
    data = training.observations["PGA"]
    places = training.events_km[data.event], training.stations_km[data.station]
    response = log10_cm_s2(training.records.motions["PGA"])
    return Dense(design(training.dataset.scenarios()), response, *places, options)
