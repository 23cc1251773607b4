import numpy as np
import pytest

from oq_nonergodic import explain
from tests import textbook_gp

pytestmark = pytest.mark.filterwarnings("ignore::oq_nonergodic.common.errors.Notice")
TERMS = {
    "source": ["source"],
    "path": ["spreading", "path", "station_path", "cells"],
    "site": ["site", "local_site", "station", "vs30"],
}


def textbook_parts(model, records, scenarios):
    """Each part's posterior mean and deviation, from one dense matrix."""
    h, (means, precision) = model.parameters["PGA"].hyperparameters, textbook_gp.coefficient_prior()
    old, new = (textbook_gp.Rows(table, model.projection, "PGA") for table in (records, scenarios))

    def priors(a, b):
        terms = textbook_gp.epistemic_terms(h, a, b)
        parts = {part: sum(terms.get(name, 0) for name in TERMS[part]) for part in TERMS}
        return {"ergodic": a.design / precision @ b.design.T, **parts}

    whole = sum(priors(old, old).values()) + sum(textbook_gp.aleatory_terms(h, old).values())
    deviation = np.log(records.motions["PGA"] * 980.665) - old.design @ means
    found, own = {}, priors(new, new)
    for part, cross in priors(old, new).items():
        gain = np.linalg.solve(whole, cross).T
        found[part] = gain @ deviation
        found[f"{part}_sd"] = np.sqrt((own[part] - gain @ cross).diagonal())
    found["ergodic"] += new.design @ means - np.log(980.665)
    return found


@pytest.mark.parametrize(("name", "tolerance"), [("small_gp", 1e-5), ("cell_gp", 2e-3)])
def test_parts_and_their_deviations_are_the_textbooks(
    request, name, tolerance, small_records, scenarios
):
    model = request.getfixturevalue(name)

    found = explain(model, scenarios, "PGA").to_frame()

    for column, expected in textbook_parts(model, small_records, scenarios).items():
        np.testing.assert_allclose(found[column], expected, atol=tolerance, err_msg=column)
