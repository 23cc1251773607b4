"""Fitting a ground-motion model of each kind."""

from collections.abc import Iterable

from oq_nonergodic.api.forms import Backbones, training_on
from oq_nonergodic.api.tables import RecordsLike, as_records
from oq_nonergodic.calibration.gp.options import GPOptions
from oq_nonergodic.calibration.mixed.options import MixedOptions
from oq_nonergodic.calibration.msgwr.options import MSGWROptions
from oq_nonergodic.calibration.training import Training
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.models.forms.protocol import Form
from oq_nonergodic.models.gp.model import GPModel
from oq_nonergodic.models.mixed.model import MixedModel
from oq_nonergodic.models.msgwr.model import MSGWRModel


def fit_gp(
    records: RecordsLike,
    *,
    imts: Iterable[str] | None = None,
    crs: str | None = None,
    form: str | Form | None = None,
    tectonic: str | None = None,
    backbone: Backbones = None,
    corrections: bool = True,
    options: GPOptions | None = None,
    workers: int | None = None,
) -> GPModel:
    """Fit a model whose source, path and site terms are Gaussian processes.

    Parameters
    ----------
    records : Records, data frame or path
        The recordings: motions in g (PGV in cm/s), distances in km and Vs30 in m/s.
    imts : list of str, optional
        By default, all that have enough records.
    crs : str, optional
        The projection for distances. By default it is centred on the data.
    form : {"published", "ita18"}, optional
        The part that is the same everywhere. The default is a suite of published models with
        fitted corrections; "ita18" fits that model's nine coefficients from scratch.
    tectonic : {"crustal", "slab", "interface"}, optional
        Picks the suite, and the records where they state their type. It is crustal unless all
        the records, or all the backbones, are of one other type.
    backbone : str or list of str, optional
        Your own suite of the engine's GSIMs, each by its name or its text in a job.
    corrections : bool
        False leaves one backbone's scaling as it is, with only a constant beside it.
    options : GPOptions, optional
        The terms, and robust weights.
    workers : int, optional
        Processes; by default one for each core.

    Returns
    -------
    GPModel

    Examples
    --------
    >>> import oq_nonergodic as ne
    >>> model = ne.fit_gp("flatfile.csv", imts=["PGA"], workers=1)
    >>> model.summary()["suite"][0]
    'BooreEtAl2014'
    """
    from oq_nonergodic.calibration.gp.fit import fit

    if not corrections and not backbone:
        raise InputError("--no-corrections is for a --backbone: name one, or use --form ita18.")
    imts = _listed(imts)
    training = training_on(
        as_records(records, imts), imts, crs, form, backbone, corrections, tectonic
    )
    return fit(training, options or GPOptions(), workers)


def fit_mixed(
    records: RecordsLike,
    *,
    imts: Iterable[str] | None = None,
    crs: str | None = None,
    form: str | Form | None = None,
    tectonic: str | None = None,
    backbone: Backbones = None,
    options: MixedOptions | None = None,
    workers: int | None = None,
) -> MixedModel:
    """Fit a mixed-effects model, with event and station terms.

    Parameters
    ----------
    records, imts, crs, tectonic, workers
        As in `fit_gp`.
    form : {"ita18", "published"}, optional
        By default the ITA18 form. "published" is the suite with its corrections, as in `fit_gp`.
    backbone : str or list of str, optional
        One of the engine's GSIMs, which gets a constant. With ``form="published"`` there may be
        several, and they get the corrections.
    options : MixedOptions, optional
        Source zones, paths and reference stations.

    Returns
    -------
    MixedModel

    Examples
    --------
    >>> import oq_nonergodic as ne
    >>> ne.fit_mixed("flatfile.csv", imts=["PGA", "SA(1.0)"]).imts
    ('PGA', 'SA(1.0)')
    """
    from oq_nonergodic.calibration.mixed.fit import fit

    imts, corrections = _listed(imts), form == "published"
    training = training_on(
        as_records(records, imts), imts, crs, form, backbone, corrections, tectonic
    )
    return fit(training, options or MixedOptions(), workers)


def fit_msgwr(
    records: RecordsLike,
    *,
    imts: Iterable[str] | None = None,
    crs: str | None = None,
    tectonic: str | None = None,
    options: MSGWROptions | None = None,
    workers: int | None = None,
) -> MSGWRModel:
    """Fit a multi-source geographically weighted regression on the ITA18 form.

    Parameters
    ----------
    records, imts, crs, tectonic, workers
        As in `fit_gp`.
    options : MSGWROptions, optional
        Which coefficients vary, and the bandwidths in km.

    Returns
    -------
    MSGWRModel

    Examples
    --------
    >>> import oq_nonergodic as ne
    >>> options = ne.MSGWROptions(bandwidths=(60, 80), order="SEC")
    >>> ne.fit_msgwr("flatfile.csv", imts=["PGA"], options=options, workers=1).kind
    'msgwr'
    """
    from oq_nonergodic.calibration.msgwr.fit import fit

    imts = _listed(imts)
    training = Training.of(as_records(records, imts), imts, crs, tectonic=tectonic)
    return fit(training, options or MSGWROptions(), workers)


def _listed(imts: str | Iterable[str] | None) -> list[str] | None:
    return None if imts is None else [imts] if isinstance(imts, str) else list(imts)
