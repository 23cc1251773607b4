"""The Gaussian process written out as in a textbook, with one dense matrix and no shortcuts."""

from types import MappingProxyType

import numpy as np

from oq_nonergodic.models.scenarios import Scenarios
from oq_nonergodic.spatial.projection import Projection
from tests import textbook_ita18


class Rows:
    """Scenarios on the plane, from native columns."""

    def __init__(self, columns, projection, imt, published=None):
        """The tables of a `published` form are tested against the engine, and taken from it."""
        self.scenarios = rows = Scenarios.of(columns)
        self.source = projection.to_km(rows.event_lon, rows.event_lat)
        self.site = projection.to_km(rows.station_lon, rows.station_lat)
        if published:
            self.r, self.design = np.hypot(rows.rjb, 6.0), published.design(rows, imt)
            self.anchor = published.anchor(rows, [imt])[0]
        else:
            self.r = np.hypot(rows.rjb, textbook_ita18.SHAPES[imt][2])
            self.design = np.log(10) * textbook_ita18.design(rows, imt)
            self.anchor = -textbook_ita18.LN_G
        self.ln_r = np.log(np.hypot(self.r, 15) / np.hypot(30, 15))
        self.ln_v = np.log(np.minimum(rows.vs30, 1500) / 500)


def gaps(a, b):
    return np.linalg.norm(a[:, None] - b, axis=-1)


def sampled_ray_lengths(rows, cell_km, steps=20_000):
    """The cells' centres and each row's km in them, by stepping along each ray."""
    along = (np.arange(steps) + 0.5)[:, None] / steps
    visits = [
        np.floor((a + along * (b - a)) / cell_km) @ [1, 1j]
        for a, b in zip(rows.source, rows.site, strict=True)
    ]
    cells = np.unique(np.concatenate([np.unique(v) for v in visits]))
    shares = [np.bincount(np.searchsorted(cells, v), minlength=len(cells)) / steps for v in visits]
    return (np.column_stack([cells.real, cells.imag]) + 0.5) * cell_km, rows.r[:, None] * shares


def epistemic_terms(h, a, b, cell_km=25.0):
    """Each term's prior covariance between rows `a` and rows `b`."""
    source = np.exp(-gaps(a.source, b.source) / h.get("source_range_km", 1))
    apart = gaps(a.site, b.site)

    def site(name):
        return np.exp(-apart / h.get(name, 1))

    kernels = {
        "source": source,
        "spreading": source * np.outer(a.ln_r, b.ln_r),
        "site": site("site_range_km"),
        "local_site": site("local_site_range_km"),
        "station": apart < 1e-6,
        "vs30": site("site_range_km") * np.outer(a.ln_v, b.ln_v),
        "path": source * site("path_range_km"),
        "station_path": source * (apart < 1e-6),
    }
    found = {name: h[name] ** 2 * kernel for name, kernel in kernels.items() if name in h}
    if "cells" in h:
        (at_a, in_a), (at_b, in_b) = (sampled_ray_lengths(rows, cell_km) for rows in (a, b))
        d = gaps(at_a, at_b)
        cells = h["cells"] ** 2 * np.exp(-d / h["cell_range_km"])
        found["cells"] = in_a @ (cells + h["cells_independent"] ** 2 * (d < 1)) @ in_b.T
    return found


def aleatory_terms(h, a):
    same = gaps(a.source, a.source) < 1e-9
    magnitude = np.clip(a.scenarios.mag, 4, 6) - 5
    size = 10 ** (-1.72 + 0.43 * np.minimum(a.scenarios.mag, 7))
    near = np.exp(
        h.get("phi_distance_slope", 0) * np.log(np.minimum(np.hypot(a.r, size), 150) / 50)
    )
    tau = np.exp(h.get("tau_magnitude_slope", 0) * magnitude)
    aimed = np.exp(h.get("directivity_magnitude_slope", 0) * magnitude)
    offset = a.site - a.source
    u = offset / np.hypot(np.linalg.norm(offset, axis=1), 10)[:, None]
    kernels = {
        "between_event": np.outer(tau, tau),
        "directivity": np.outer(aimed, aimed)
        * (1 - h.get("take_off_decay", np.pi / 4) * gaps(u, u)),
        "within_event_field": np.outer(near, near)
        * np.exp(-gaps(a.site, a.site) / h.get("field_range_km", 1)),
        "remainder": np.diag(near**2),
    }
    terms = {name: h[name] ** 2 * same * kernel for name, kernel in kernels.items() if name in h}
    return _pooled(terms, h, a.scenarios.mag, same) if "large_weight" in h else terms


def between_event_variance(terms, h):
    """With the mean of the take-off kernel over two places on a circle around the event."""
    chords = 2 * np.sin((np.arange(100_000) + 0.5) * np.pi / 100_000)
    share = 1 - h["take_off_decay"] * chords.mean()
    return terms["between_event"].diagonal() + share * terms["directivity"].diagonal()


def _pooled(terms, h, mag, same):
    """From M 5 to 6.5, τ² moves towards the published value, and so does φ² if it is lower."""
    weight = h["large_weight"] * np.clip((mag - 5) / 1.5, 0, 1)
    tau2 = between_event_variance(terms, h)
    phi2 = sum(terms.values()).diagonal() - tau2
    factor = np.sqrt(1 + weight * np.maximum(h["large_phi"] ** 2 / phi2 - 1, 0))
    aimed = (tau2 - terms["between_event"].diagonal()) * factor**2
    between = np.sqrt(np.maximum((1 - weight) * tau2 + weight * h["large_tau"] ** 2 - aimed, 0))
    scaled = {name: np.outer(factor, factor) * term for name, term in terms.items()}
    return scaled | {"between_event": same * np.outer(between, between)}


def posterior(model, records, scenarios, imt, leave_out=()):
    """Mean and covariance of ln medians: Lavrentiadis et al., equations 43 and 44."""
    h = model.parameters[imt].hyperparameters
    published = model.form if "large_weight" in h else None
    old, new = (Rows(table, model.projection, imt, published) for table in (records, scenarios))
    means, precision = coefficient_prior()
    if published:
        means, precision = np.zeros(len(published.names)), 1.0

    def prior(a, b, without=()):
        terms = [k for name, k in epistemic_terms(h, a, b).items() if name not in without]
        return sum(terms) + a.design / precision @ b.design.T

    gain = np.linalg.solve(
        prior(old, old) + sum(aleatory_terms(h, old).values()), cross := prior(old, new, leave_out)
    ).T
    deviation = np.log(records.motions[imt]) - old.design @ means - old.anchor
    mean = new.design @ means + new.anchor + gain @ deviation
    return mean, prior(new, new, leave_out) - gain @ cross


class Truth:
    """One draw of every term at these rows, from known hyperparameters."""

    HYPERPARAMETERS = MappingProxyType({
        "source": 0.2, "spreading": 0.15, "site": 0.35, "station": 0.3, "path": 0.35,
        "station_path": 0.2, "between_event": 0.2, "directivity": 0.2, "within_event_field": 0.2,
        "remainder": 0.2, "source_range_km": 50.0, "site_range_km": 60.0, "path_range_km": 70.0,
        "field_range_km": 25.0, "directivity_magnitude_slope": -0.4, "phi_distance_slope": -0.3,
    })  # fmt: skip

    def __init__(self, columns, seed):
        plane = Projection.choose(columns["station_lon"], columns["station_lat"])
        rows, h, rng = (
            Rows(columns, plane, "PGA"),
            self.HYPERPARAMETERS,
            np.random.default_rng(seed),
        )
        self._aleatory = np.linalg.cholesky(sum(aleatory_terms(h, rows).values()))
        self._rng, jitter = rng, 1e-10 * np.eye(len(rows.r))
        self.terms = {
            name: np.linalg.cholesky(covariance + jitter) @ rng.standard_normal(len(jitter))
            for name, covariance in epistemic_terms(h, rows, rows).items()
        }
        self.median = sum(self.terms.values())

    def motions(self):
        """ln residuals from the ergodic median."""
        return self.median + self._aleatory @ self._rng.standard_normal(len(self.median))


def coefficient_prior():
    """Means and precisions of ITA18's coefficients, as the manual's form has them."""
    means = np.array([3.0, 0.5, 0.15, 0.0, 0.0, 0.23, -1.4, -0.002, -0.5])
    return means, np.array([5.0, 0.5, 0.25, 0.05, 0.05, 0.15, 0.7, 0.005, 0.5]) ** -2
