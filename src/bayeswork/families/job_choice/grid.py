"""The grid over which unseen wages and tastes are integrated out."""

from collections.abc import Sequence

import numpy as np

from bayeswork.families.job_choice.kernels.layout import (
    PEAK,
    ChoiceGroup,
    Layout,
    WageRule,
    arrange,
)
from bayeswork.families.job_choice.parameters import Structure
from bayeswork.families.labour.offers import SinhArcsinh


def wage_rules(spreads: np.ndarray, distribution: SinhArcsinh, fineness: int) -> list[WageRule]:
    """Each sector's wage nodes. A step of fineness halves their spacing and widens them."""
    rules = []
    for sd in spreads:
        if sd == 0:
            rules.append(WageRule())
            continue
        if distribution.is_normal:
            spacing, furthest = min(0.9, 0.36 / sd), 4.5
        else:
            spacing, furthest = min(0.6, 0.4 / sd), 5
        spacing /= 2**fineness
        count = int(np.ceil((furthest + 0.5 * min(fineness, 2)) / spacing))
        scores = spacing * np.arange(-count, count + 1)
        offsets = sd * distribution.error(scores)
        offsets -= offsets[count]  # the kernels look for a node at the centre
        widths = tuple(distribution.derivative(scores))
        limit = float(distribution.limit(sd))
        rules.append(WageRule(tuple(offsets), tuple(scores), widths, limit))
    return rules


def job_shift_terms(structure: Structure) -> list[tuple[int, int, int]]:
    """Terms after theta's own, for a change in the log number of each kind of job."""
    shape = len(structure.population.sectors), len(structure.population.spec.jobs.hours)
    return [(PEAK, sector, level + 1) for sector, level in np.ndindex(shape)]


def lay_out(
    structure: Structure,
    groups: Sequence[ChoiceGroup],
    centre: np.ndarray,
    rules: Sequence[WageRule],
    fineness: int,
    extra_terms: Sequence[tuple[int, int, int]] = (),
    implied_log_wages: np.ndarray | None = None,
) -> Layout:
    """Lay out the sample for integration, with nodes around `centre` (people x sectors)."""
    spec = structure.population.spec
    taste_nodes = 8 * 2**fineness + 1 if spec.utility.random_leisure else 1
    return _arranged(
        structure,
        groups,
        rules,
        extra_terms,
        taste_nodes,
        structure.design,
        centre,
        implied_log_wages,
    )


def lay_out_at_wages(structure: Structure, person: np.ndarray, log_wages: np.ndarray) -> Layout:
    """Lay out these people, in this order, at `log_wages` (people x sectors) alone."""
    everyone = [ChoiceGroup(np.arange(len(person)))]
    rules = [WageRule()] * log_wages.shape[1]
    design = structure.design[person]
    return _arranged(structure, everyone, rules, (), 1, design, log_wages, None)


def _arranged(
    structure: Structure,
    groups: Sequence[ChoiceGroup],
    rules: Sequence[WageRule],
    extra_terms: Sequence[tuple[int, int, int]],
    taste_nodes: int,
    design: np.ndarray,
    centre: np.ndarray,
    implied_log_wages: np.ndarray | None,
) -> Layout:
    jobs = structure.population.spec.jobs
    return arrange(
        groups,
        rules,
        terms=np.array([*structure.terms, *extra_terms]),
        leisure=jobs.leisure,
        hours=jobs.grid / jobs.usual,
        edges=jobs.error_edges / jobs.usual,
        taste_nodes=taste_nodes,
        design=design,
        centre=centre,
        implied_log_wages=np.zeros((len(centre), 0))
        if implied_log_wages is None
        else implied_log_wages,
    )
