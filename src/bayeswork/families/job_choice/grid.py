"""The grid over which unseen wages and tastes are integrated out."""

from collections.abc import Sequence

import numpy as np

from bayeswork.families.job_choice.kernels.layout import PEAK, Group, Layout, Nodes, arrange
from bayeswork.families.job_choice.offers import ErrorLaw
from bayeswork.families.job_choice.parameters import Structure


def wage_nodes(spreads: np.ndarray, law: ErrorLaw, fineness: int) -> list[Nodes]:
    """Each step of fineness halves the spacing and reaches further into the tails."""
    rules = []
    for sd in spreads:
        if sd == 0:
            rules.append(Nodes())
            continue
        spacing, furthest = (min(0.9, 0.36 / sd), 4.5) if law.is_normal else (min(0.6, 0.4 / sd), 5)
        spacing /= 2**fineness
        count = int(np.ceil((furthest + 0.5 * min(fineness, 2)) / spacing))
        scores = spacing * np.arange(-count, count + 1)
        offsets = sd * law.error(scores)
        offsets -= offsets[count]  # the kernels look for a node at the centre
        widths, reach = tuple(law.slope(scores)), float(law.reach(sd))
        rules.append(Nodes(tuple(offsets), tuple(scores), widths, reach))
    return rules


def job_shift_terms(structure: Structure) -> list[tuple[int, int, int]]:
    """Terms after theta's own, for a change in the log number of each kind of job."""
    shape = len(structure.population.sectors), len(structure.population.spec.jobs.hours)
    return [(PEAK, sector, level + 1) for sector, level in np.ndindex(shape)]


def lay_out(
    structure: Structure,
    groups: Sequence[Group],
    centre: np.ndarray,
    nodes: Sequence[Nodes],
    fineness: int,
    extra_terms: Sequence[tuple[int, int, int]] = (),
    readings: np.ndarray | None = None,
) -> Layout:
    spec = structure.population.spec
    taste_nodes = 8 * 2**fineness + 1 if spec.utility.random_leisure else 1
    return _arranged(
        structure, groups, nodes, extra_terms, taste_nodes, structure.design, centre, readings
    )


def seat(structure: Structure, person: np.ndarray, log_wages: np.ndarray) -> Layout:
    """These people in this order, with nothing to integrate over."""
    everyone, nodes = [Group(np.arange(len(person)))], [Nodes()] * log_wages.shape[1]
    design = structure.design[person]
    return _arranged(structure, everyone, nodes, (), 1, design, log_wages, None)


def _arranged(
    structure: Structure,
    groups: Sequence[Group],
    nodes: Sequence[Nodes],
    extra_terms: Sequence[tuple[int, int, int]],
    taste_nodes: int,
    design: np.ndarray,
    centre: np.ndarray,
    readings: np.ndarray | None,
) -> Layout:
    jobs = structure.population.spec.jobs
    return arrange(
        groups,
        nodes,
        terms=np.array([*structure.terms, *extra_terms]),
        leisure=jobs.leisure,
        hours=jobs.grid / jobs.usual,
        edges=jobs.error_edges / jobs.usual,
        taste_nodes=taste_nodes,
        design=design,
        centre=centre,
        readings=np.zeros((len(centre), 0)) if readings is None else readings,
    )
