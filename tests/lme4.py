"""R's lme4 on the ITA18 form: the independent check of the mixed-effects fit, and its peer."""

import subprocess
import tempfile
from pathlib import Path

from oq_nonergodic.common.output import write_csv
from oq_nonergodic.models.scenarios import Scenarios
from tests import textbook_ita18

_SCRIPT = """
suppressMessages(library(lme4))
arguments <- commandArgs(TRUE)
table <- read.csv(arguments[1])
seconds <- Inf
for (i in seq_len(as.integer(arguments[3]))) {
  time <- system.time(fit <- lmer(as.formula(arguments[2]), table))
  seconds <- min(seconds, time[["user.self"]] + time[["sys.self"]])
}
parts <- as.data.frame(VarCorr(fit))
terms <- as.data.frame(ranef(fit, condVar = FALSE))
cat(sprintf("%s\\t%.12g\\n",
  c("seconds", names(fixef(fit)), paste("se", names(fixef(fit))), parts$grp,
    paste(terms$grpvar, terms$grp)),
  c(seconds, fixef(fit), sqrt(diag(vcov(fit))), parts$sdcor, terms$condval)), sep = "")
"""


def lmer(records, imt, groups, covariates=textbook_ita18.NAMES, extra=None, repeats=1):
    """In log10: coefficients, "se NAME", each group's deviation, "Residual" and "GROUP LEVEL"."""
    columns = dict(
        zip(textbook_ita18.NAMES, textbook_ita18.design(Scenarios.of(records), imt).T, strict=True)
    )
    columns |= groups | (extra or {}) | {"y": textbook_ita18.log10_cm_s2(records.motions[imt])}
    formula = "y ~ 0 + " + " + ".join([*covariates, *(f"(1 | {name})" for name in groups)])
    with tempfile.TemporaryDirectory() as folder:
        table, script = Path(folder, "table.csv"), Path(folder, "fit.R")
        rows = zip(*(values.tolist() for values in columns.values()), strict=True)
        write_csv(table, list(columns), rows)
        script.write_text(_SCRIPT)
        command = ["Rscript", script, table, formula, str(repeats)]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return {line.split("\t")[0]: float(line.split("\t")[1]) for line in printed.splitlines()}
