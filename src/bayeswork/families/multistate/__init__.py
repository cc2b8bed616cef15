"""Hazards between states, with workplace effects (Lindeboom and Kerkhofs, 1998)."""

from bayeswork.families.multistate.sample import MultistateSample
from bayeswork.families.multistate.spec import MultistateSpec
from bayeswork.families.multistate.synthetic import draw_people, resample, synthesize
from bayeswork.families.protocol import Family

FAMILY = Family(
    MultistateSpec,
    MultistateSample,
    synthesize,
    resample=resample,
    draw_people=draw_people,
    tables={
        "predictions": ["outcome", "group"],
        "baselines": ["transition"],
        "workplaces": ["transition", "workplace"],
        "workplace_baselines": ["transition", "workplace"],
        "statistics": ["statistic", "transition"],
        "maxima": ["transition", "baseline", "clusters", "parameter"],
        "tests": ["transition", "null", "test"],
    },
)
