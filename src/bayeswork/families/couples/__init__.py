"""Both partners' hours, chosen together (van Soest, 1995; Dagsvik and Jia, 2014)."""

from functools import partial

from bayeswork.families.couples.other_couples import carry, populate
from bayeswork.families.couples.sample import CouplesSample
from bayeswork.families.couples.spec import CouplesSpec
from bayeswork.families.couples.synthetic import synthesize
from bayeswork.families.labour.inputs import relocate
from bayeswork.families.labour.outcomes import TABLES
from bayeswork.families.labour.periods import in_years
from bayeswork.families.protocol import Family

FAMILY = Family(
    CouplesSpec,
    partial(in_years, CouplesSample),
    partial(in_years, synthesize),
    relocate,
    tables=TABLES,
    carry=carry,
    populate=partial(in_years, populate),
    part=CouplesSample.part,
)
