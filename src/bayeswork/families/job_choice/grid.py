"""The grid over which unseen wages and tastes are integrated out."""

from collections.abc import Sequence

import numpy as np

from bayeswork.families.job_choice.structure import Structure
from bayeswork.ops.job_choice.layout import Group, Layout, Nodes, arrange


def wage_nodes(spreads: np.ndarray, fineness: int) -> list[Nodes]:
    """Each step of fineness halves the spacing and reaches further into the tails."""
    rules = []
    for sd in spreads:
        if sd == 0:
            rules.append(Nodes())
            continue
        spacing = min(0.9 * sd, 0.36) / 2**fineness
        count = int(np.ceil((4.5 + 0.5 * min(fineness, 2)) * sd / spacing))
        rules.append(Nodes(tuple(spacing * np.arange(-count, count + 1)), float(sd)))
    return rules


def lay_out(
    structure: Structure,
    groups: Sequence[Group],
    centre: np.ndarray,
    nodes: Sequence[Nodes],
    fineness: int,
    extra_terms: Sequence[tuple[int, int, int]] = (),
) -> Layout:
    spec = structure.population.spec
    return arrange(
        groups,
        nodes,
        terms=np.array([*structure.terms, *extra_terms]),
        leisure=spec.jobs.leisure,
        taste_nodes=8 * 2**fineness + 1 if spec.utility.random_leisure else 1,
        design=structure.design,
        centre=centre,
    )
