"""A panel mixed logit on data with a row for each alternative, or for each choice."""

from bayeswork.families.mixed_logit.sample import LogitSample
from bayeswork.families.mixed_logit.spec import LogitSpec
from bayeswork.families.mixed_logit.synthetic import draw_people, resample, synthesize
from bayeswork.families.protocol import Family

FAMILY = Family(
    LogitSpec,
    LogitSample,
    synthesize,
    resample=resample,
    draw_people=draw_people,
    tables={"predictions": ["outcome", "group"], "willingness_to_pay": ["term", "statistic"]},
)
