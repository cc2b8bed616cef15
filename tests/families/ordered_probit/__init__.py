"""An ordered probit: the example of docs/development/adding-a-model.md."""

from bayeswork.families.protocol import Family

from .sample import ProbitSample
from .spec import ProbitSpec
from .synthetic import synthesize

FAMILY = Family(
    spec=ProbitSpec,
    prepare=ProbitSample,
    synthesize=synthesize,
    tables={"shares": ["outcome", "group"]},
)
