"""The choice of a sector and hours of work (Dagsvik and Strøm, 2004)."""

from functools import partial

from bayeswork.families.job_choice.other_people import carry, populate
from bayeswork.families.job_choice.sample import JobChoiceSample
from bayeswork.families.job_choice.spec import JobChoiceSpec
from bayeswork.families.job_choice.synthetic import synthesize
from bayeswork.families.labour.inputs import relocate
from bayeswork.families.labour.outcomes import TABLES
from bayeswork.families.labour.periods import in_years
from bayeswork.families.protocol import Family

FAMILY = Family(
    JobChoiceSpec,
    partial(in_years, JobChoiceSample),
    partial(in_years, synthesize),
    relocate,
    tables=TABLES,
    carry=carry,
    populate=partial(in_years, populate),
    part=JobChoiceSample.part,
)
