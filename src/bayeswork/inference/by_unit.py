"""A log likelihood by unit, whose sum is known beforehand.

A kernel gives its total and gradient in one pass, while a gradient through its terms takes two. So
PyTensor is taught to put the total in place of the terms' sum.
"""

from collections.abc import Sequence
from typing import Any

from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op, node_rewriter
from pytensor.tensor.math import Sum
from pytensor.tensor.rewriting.basic import register_canonicalize, register_specialize


class ByUnit(Op):
    """(terms, their sum) -> terms."""

    __props__ = ()

    def make_node(self, terms: Any, total: Any) -> Apply:
        return Apply(self, [terms, total], [terms.type()])

    def perform(self, node: Apply, inputs: Sequence[Any], storage: Sequence[list[Any]]) -> None:
        storage[0][0] = inputs[0].copy()

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True], [False]]

    def pullback(
        self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]
    ) -> list[Any]:
        return [cotangents[0], DisconnectedType()()]


@register_canonicalize
@node_rewriter([Sum])
def _sum_is_the_total(graph: Any, node: Apply) -> list[Any] | None:
    summed = node.inputs[0].owner
    if summed and isinstance(summed.op, ByUnit) and node.outputs[0].ndim == 0:
        return [summed.inputs[1]]
    return None


@register_specialize
@node_rewriter([ByUnit])
def _otherwise_the_terms(graph: Any, node: Apply) -> list[Any]:
    return [node.inputs[0]]
