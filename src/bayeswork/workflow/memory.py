"""How much memory a run will need, told before it starts."""

from bayeswork.core.hardware import require_memory
from bayeswork.core.spec import StudySpec
from bayeswork.families.protocol import Sample

_LIBRARIES = 650e6  # bytes, with compiled code and the report
_COPIES_OF_DATA, _COPIES_OF_DRAWS = 4, 8


def estimate(sample: Sample, spec: StudySpec) -> float:
    size, sampler = len(sample.parameters), spec.sampler
    draws = 8 * sampler.chains * (sampler.draws + sampler.tune) * (size + 10) + 8 * size**2
    data = sample.rows.original.memory_usage().sum()
    return _LIBRARIES + _COPIES_OF_DATA * data + _COPIES_OF_DRAWS * draws + sample.workspace()


def check_memory(sample: Sample, spec: StudySpec) -> None:
    needed = estimate(sample, spec)
    require_memory(needed, "This run", "Use fewer rows, terms, alternatives or draws.")
    sample.rows.audit.memory = needed
