"""Every planted fault, from the lowest layer up."""

from verification.mutants.catalogue import formats, ground, integration, models, search, series

MUTANTS = [mutant for part in (ground, models, series, search, integration, formats) for mutant in part.MUTANTS]
