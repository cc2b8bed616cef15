"""The ordered probit's parameters, as the user sees them."""

from bayeswork.data.formulas import Design
from bayeswork.inference.parameters import Parameter

INDEX, WIDTH = "index", "width"


def list_parameters(design: Design, levels: list[str]) -> list[Parameter]:
    """The parameters in the order of the likelihood's theta."""
    coefficients = [Parameter(INDEX, term, f"Index: {term}") for term in design.names]
    widths = [
        Parameter(WIDTH, level, f"Width of the level {level}", positive=True)
        for level in levels[1:-1]
    ]
    return [*coefficients, *widths]
