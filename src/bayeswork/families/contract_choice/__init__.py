"""Hours, services and the choice of a pay contract (Fortin, Jacquemet and Shearer, 2019)."""

from bayeswork.families.contract_choice.sample import ContractSample
from bayeswork.families.contract_choice.spec import ContractSpec
from bayeswork.families.contract_choice.synthetic import draw_people, resample, synthesize
from bayeswork.families.protocol import Family

FAMILY = Family(
    ContractSpec,
    ContractSample,
    synthesize,
    resample=resample,
    draw_people=draw_people,
    tables={"predictions": ["outcome", "group"]},
)
