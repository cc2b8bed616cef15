"""Moves between jobs when tastes persist (Andreassen, Di Tommaso and Strøm, 2012 and 2014)."""

from functools import partial

from bayeswork.families.labour.inputs import relocate
from bayeswork.families.labour.periods import in_years
from bayeswork.families.persistence.sample import PersistenceSample
from bayeswork.families.persistence.spec import PersistenceSpec
from bayeswork.families.persistence.synthetic import resample, synthesize
from bayeswork.families.protocol import Family

FAMILY = Family(
    PersistenceSpec,
    partial(in_years, PersistenceSample),
    partial(in_years, synthesize),
    relocate,
    resample,
    tables={"fit_checks": ["statistic", "group"]},
)
