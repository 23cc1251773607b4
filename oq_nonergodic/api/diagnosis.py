"""Which engine is installed, and what works with it."""

from oq_nonergodic.engine.attachment.diagnosis import Diagnosis, diagnose


def doctor() -> Diagnosis:
    """Find the OpenQuake engine, and try to attach each of the package's features to it.

    Returns
    -------
    Diagnosis
        `engine` is its version, or None, and `supported` says whether this release is tested with
        it. `to_frame()` has a row for each feature, and `advice` lists what to mend.

    Examples
    --------
    >>> from oq_nonergodic import doctor
    >>> doctor().to_frame()["works"].all()  # doctest: +SKIP
    True
    """
    return diagnose()
