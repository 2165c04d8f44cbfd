"""Every check, by name. Each reaches certtm through its public names alone."""

from verification.checks import algebra, integrals, irrational, models, odes, search, series, undefined

_MODULES = series, models, algebra, search, integrals, odes, irrational, undefined
CHECKS = {check.name: check for module in _MODULES for check in module.CHECKS}
