"""The model families, by the name that a study gives as `model`."""

from bayeswork.families import (
    contract_choice,
    couples,
    job_choice,
    mixed_logit,
    multistate,
    persistence,
)
from bayeswork.families.protocol import Family

FAMILIES: dict[str, Family] = {
    "job_choice": job_choice.FAMILY,
    "couples": couples.FAMILY,
    "persistence": persistence.FAMILY,
    "mixed_logit": mixed_logit.FAMILY,
    "contract_choice": contract_choice.FAMILY,
    "multistate": multistate.FAMILY,
}
