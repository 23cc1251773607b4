"""Which of MS-GWR's coefficients vary in space, and which differ from zero."""

from collections.abc import Iterable

from oq_nonergodic.api.tables import RecordsLike, as_records
from oq_nonergodic.calibration.msgwr import permutation
from oq_nonergodic.calibration.msgwr.options import MSGWROptions, PermutationOptions
from oq_nonergodic.calibration.training import Training


def permutation_tests(
    records: RecordsLike,
    *,
    imts: str | Iterable[str] | None = None,
    crs: str | None = None,
    options: MSGWROptions | None = None,
    tests: PermutationOptions | None = None,
    workers: int | None = None,
) -> permutation.PermutationResults:
    """Test MS-GWR's coefficients by permutation (Caramenti et al. 2022): the command `test`.

    Parameters
    ----------
    records, imts, crs, options, workers
        As for `fit_msgwr`.
    tests : PermutationOptions, optional
        The null hypotheses and the number of permutations (default: all the paper's tests).

    Returns
    -------
    PermutationResults
        A dict of JSON data, whose `to_frame()` has a row for each IMT and test.

    Examples
    --------
    >>> from oq_nonergodic import MSGWROptions, PermutationOptions, permutation_tests
    >>> options = MSGWROptions(bandwidths=(60, 80), order="SEC")
    >>> tests = PermutationOptions(zero=["c2"], permutations=19)
    >>> found = permutation_tests("flatfile.csv", imts="PGA", options=options, tests=tests)
    >>> list(found.to_frame())
    ['imt', 'null', 'coefficients', 'against', 'statistic', 'p_value']
    """
    training = Training.of(as_records(records, imts), imts, crs)
    return permutation.permutation_tests(
        training, options or MSGWROptions(), tests or PermutationOptions(), workers
    )
