"""Priors for utility that suit any money unit.

What is sampled is what the data identify: the utility gained from the pay of a long working
year over a short one, the utility lost with its leisure, and curvature around the middle.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import comb

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeswork.data.formulas import INTERCEPT, Design
from bayeswork.errors import InputError
from bayeswork.families.labour.utility import LEAST_LEFT, Utility
from bayeswork.inference.priors import Block, Priors, Tensor, held, shrinkage

SLOPE_SD = 2.5
GAIN_MEAN, GAIN_SD, _CURVATURE_SD = 2.0, 10.0, 5.0
_RELATIVE_SD = 0.5  # of what shifts the weight of consumption, as a share of that weight
EXPONENTS = {"consumption_exponent": (0.5, 1.0), "leisure_exponent": (-1.0, 2.0)}
IDLE, SHORT, USUAL, LONG = range(4)


@dataclass(frozen=True)
class Typical:
    """The median person without work, and at short, usual and long hours; then any other cases."""

    consumption: np.ndarray
    leisure: np.ndarray
    spread: float  # of consumption across people
    least_leisure: float = 1.0  # in the longest job of all, if that is not among the cases


def typical_levels(level: np.ndarray) -> list[int]:
    """The levels of no work, and of short, usual and long hours, from those that were chosen."""
    short, usual, long = np.quantile(level[level > 0], [0.1, 0.5, 0.9], method="lower")
    return [0, short if short < long else long - 1, usual, long]


def with_some_gain(consumption: np.ndarray) -> np.ndarray:
    """Where taxes take all the extra pay there is no gain to measure by; pretend a small one."""
    least = consumption[SHORT] + 0.05 * np.abs(consumption).max()
    return np.append(consumption[:LONG], max(consumption[LONG], least))


def add_utility(
    priors: Priors,
    utility: Utility,
    designs: Mapping[str, Design],
    typical: Typical,
    exponents: Mapping[str, tuple[float, float]] = {},
) -> tuple[dict[str, Tensor], Tensor]:
    """The blocks of parameters as vectors, and the mean person's utility in each typical case.

    `exponents` replaces the usual mean and sd of a prior.
    """
    blocks: dict[str, Tensor] = {}
    x, g = held(typical.consumption), held(typical.leisure)
    if "fixed_costs" in designs:
        costs = priors.block("fixed_costs", 1.0)
        coefficients, usual_cost = costs.linear(0, designs["fixed_costs"], x[LONG] - x[SHORT])
        blocks["fixed_costs"] = costs.report(coefficients)
        cost = usual_cost * (np.arange(len(typical.consumption)) != IDLE).astype(float)
        x = _less_cost(x, cost) if utility.is_box_cox else x - cost
    if utility.is_box_cox:
        for name, (mean, sd) in {**EXPONENTS, **exponents}.items():
            if getattr(utility, name) is None:
                blocks[name] = priors.scalar(name, mean, sd)[None]
        a1, a3 = (blocks.get(name, held([getattr(utility, name) or 0])) for name in EXPONENTS)
        x, g = box_cox(pt.log(x), a1), box_cox(pt.log(g), a3)
    x_span, g_span = x[LONG] - x[SHORT], g[SHORT] - g[LONG]

    products: dict[tuple[int, int], Tensor] = {}

    def from_higher(p: int, q: int) -> Tensor:
        """What the higher products add to a Taylor coefficient at the usual job."""
        return sum(
            value * (comb(a, p) * comb(b, q)) * _power(x[USUAL], a - p) * _power(g[USUAL], b - q)
            for (a, b), value in products.items()
            if a >= p and b >= q
        )

    at_mean = 0.0
    # By block: the range of its variable, the variable, and its powers of x and g.
    linear_terms = {"consumption": (x_span, x, (1, 0)), "leisure": (g_span, g, (0, 1))}
    if utility.increasing and not _is_positive_by_its_prior(priors):
        least = box_cox(pt.log(held(min(typical.least_leisure, *typical.leisure))), a3)
        rising_blocks, index = _add_rising(
            priors, utility, designs["consumption"], x_span, g, least
        )
        blocks |= rising_blocks
        if utility.interaction:
            products[1, 1] = rising_blocks["interaction"][0]
        at_mean = index * x
        del linear_terms["consumption"]
    elif utility.products:
        name = "interaction" if utility.is_box_cox else "polynomial"
        block = priors.block(name, SLOPE_SD if utility.is_box_cox else _CURVATURE_SD)
        x_range = pt.maximum(x_span, held(typical.spread))
        for k, (p, q) in reversed(list(enumerate(utility.products))):
            scale = (x_span * _power(x_range, p - 1) if p else 1.0) * _power(g_span, q)
            products[p, q] = block.affine(k, k + 1, 1 / scale, -from_higher(p, q))[0]
        blocks[name] = block.report(pt.stack([products[powers] for powers in utility.products]))
    for name, (span, value, powers) in linear_terms.items():
        block = gain_block(priors, name, [designs[name]])
        coefficients, index = block.linear(0, designs[name], 1 / span, -from_higher(*powers))
        blocks[name] = block.report(coefficients)
        at_mean = at_mean + index * value
    for (p, q), value in products.items():
        at_mean = at_mean + value * _power(x, p) * _power(g, q)
    if utility.random_leisure:
        block = priors.block("random_leisure_sd", 1.0, 0.0, pm.LogNormal)
        blocks["random_leisure_sd"] = block.report(block.affine(0, 1, 1 / g_span))
    return blocks, pt.as_tensor(at_mean)


def gain_block(priors: Priors, name: str, designs: Sequence[Design]) -> Block:
    """The block of some weights in utility, each sampled as a gain over its typical range."""
    is_first = np.concatenate([np.arange(len(design.names)) == 0 for design in designs])
    return priors.block(name, np.where(is_first, GAIN_SD, SLOPE_SD), is_first * GAIN_MEAN)


def add_consumption(
    priors: Priors, utility: Utility, design: Design, x_span: Tensor
) -> tuple[Tensor, Tensor]:
    """The block of consumption where it meets no other term, and the mean person's weight."""
    if utility.increasing and not _is_positive_by_its_prior(priors):
        blocks, weight = _add_rising(priors, utility, design, x_span, None, None)
        return blocks["consumption"], weight
    block = gain_block(priors, "consumption", [design])
    coefficients, weight = block.linear(0, design, 1 / x_span)
    return block.report(coefficients), weight


def add_opportunities(
    priors: Priors, designs: Sequence[Design], usual_gains: Sequence[Tensor]
) -> dict[str, Tensor]:
    """The blocks of job availability, which has a design for each sector or partner, and of peaks.

    An intercept is sampled as the whole attraction of a usual job, with its gain in utility.
    """
    blocks = {}
    if any(design.names for design in designs):
        shifts = [-gain for gain in usual_gains]
        blocks["jobs"] = add_indices(priors, "jobs", designs, shifts, 5.0, SLOPE_SD)
    if any(parameter.block == "peaks" for parameter in priors.parameters):
        blocks["peaks"] = as_sampled(priors.block("peaks", SLOPE_SD))
    return blocks


def add_indices(
    priors: Priors,
    name: str,
    designs: Sequence[Design],
    shifts: Sequence[Tensor],
    intercept_sd: float,
    slope_sd: float,
) -> Tensor:
    """A block of linear indices, each sampled around its shift at the mean person."""
    is_intercept = np.array([term == INTERCEPT for design in designs for term in design.names])
    block = priors.block(name, np.where(is_intercept, intercept_sd, slope_sd))
    starts = np.cumsum([0, *(len(design.names) for design in designs)]).tolist()
    parts = zip(starts, designs, shifts, strict=False)
    return block.report(*(block.linear(k, d, shift=shift)[0] for k, d, shift in parts if d.names))


def as_sampled(block: Block) -> Tensor:
    """A block that is sampled on the user's scale."""
    return block.report(block.take(0, len(block.members), lambda z: z))


def _add_rising(
    priors: Priors, utility: Utility, design: Design, x_span: Tensor, g: Tensor, least: Tensor
) -> tuple[dict[str, Tensor], Tensor]:
    """Blocks under which utility rises with income, and the mean person's weight of consumption.

    Marginal utility has the sign of `weight + interaction * g`, where transformed leisure `g`
    runs from `least` to 0. That sum is a positive level for the mean person in the usual job.
    Covariates and leisure move it by shares of the level, which shrink together so that the
    worst row in the worst job stays above zero.
    """
    gain = priors.positive("consumption_gain", f"consumption[{INTERCEPT}]", GAIN_MEAN, GAIN_SD)
    block = priors.block("consumption", _RELATIVE_SD, skip=1)
    slopes, at_mean, fall = block.relative_slopes(design)
    if utility.interaction:
        crossed = priors.block("interaction", _RELATIVE_SD)
        relative_interaction = crossed.affine(0, 1, 1 / (g[SHORT] - g[LONG]))
        fall = fall + pt.maximum(
            relative_interaction[0] * (g[USUAL] - least), relative_interaction[0] * g[USUAL]
        )
    level = gain / x_span
    scale = level * shrinkage(fall)
    weight = level
    blocks = {}
    if utility.interaction:
        blocks["interaction"] = crossed.report(scale * relative_interaction)
        weight = level - scale * relative_interaction[0] * g[USUAL]
    blocks["consumption"] = block.report((weight - scale * at_mean)[None], scale * slopes)
    return blocks, weight


def _is_positive_by_its_prior(priors: Priors) -> bool:
    """Whether a stated prior does the work of `increasing`. Refuses any that could undo it."""
    names = [p.name for p in priors.parameters if p.block in ("consumption", "interaction")]
    stated = [name for name in names if name in priors.stated]
    if not stated:
        return False
    if len(names) == 1 and priors.stated[stated[0]].support[0] >= 0:
        return True
    remedy = "Give it lower = 0" if len(names) == 1 else "Remove it"
    raise InputError(
        f"priors: the prior on '{stated[0]}' could let utility fall with income. {remedy}, or "
        "remove utility.increasing."
    )


def _less_cost(c: Tensor, cost: Tensor) -> Tensor:
    """Consumption after a fixed cost of working: `utility.less_cost`, as a graph."""
    left, knee = c - cost, LEAST_LEFT * c
    return pt.where(left >= knee, left, knee**2 / pt.maximum(2 * knee - left, knee))


def _power(value: Tensor, power: int) -> Tensor:
    return value**power if power else 1.0


def box_cox(log_x: Tensor, exponent: Tensor) -> Tensor:
    product = exponent[0] * log_x
    small = pt.abs(product) < 1e-4
    safe = pt.where(small, 1.0, product)
    return log_x * pt.where(small, 1 + product / 2 + product**2 / 6, pt.expm1(safe) / safe)
