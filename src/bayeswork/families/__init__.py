"""The model families, by the name that a study gives as `model`."""

from bayeswork.families import job_choice, multistate, persistence
from bayeswork.protocol import Family

FAMILIES: dict[str, Family] = {
    "job_choice": job_choice.FAMILY,
    "persistence": persistence.FAMILY,
    "multistate": multistate.FAMILY,
}
