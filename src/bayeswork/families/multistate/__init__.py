"""Hazards between states, with workplace effects (Lindeboom and Kerkhofs, 1998)."""

from bayeswork.families.multistate.sample import MultistateSample
from bayeswork.families.multistate.spec import MultistateSpec
from bayeswork.families.multistate.synth import draw_people, resample, synthesize
from bayeswork.protocol import Family

FAMILY = Family(
    MultistateSpec, MultistateSample, synthesize, resample=resample, draw_people=draw_people
)
