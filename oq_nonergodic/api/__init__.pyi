# The public names, one to a line. None may be that of a module in this folder, which would hide it.
from oq_nonergodic.api.files import load as load
from oq_nonergodic.api.files import save as save
from oq_nonergodic.api.fit import fit_gp as fit_gp
from oq_nonergodic.api.fit import fit_mixed as fit_mixed
from oq_nonergodic.api.fit import fit_msgwr as fit_msgwr
from oq_nonergodic.api.validation import cross_validate as cross_validate
from oq_nonergodic.api.validation import store_scores as store_scores
from oq_nonergodic.calibration.gp.options import GPOptions as GPOptions
from oq_nonergodic.calibration.mixed.options import MixedOptions as MixedOptions
from oq_nonergodic.calibration.msgwr.options import MSGWROptions as MSGWROptions
from oq_nonergodic.common.errors import InputError as InputError
from oq_nonergodic.common.errors import Notice as Notice
from oq_nonergodic.flatfile.read import read_flatfile as read_flatfile
