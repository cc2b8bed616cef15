"""The inputs and scratch arrays of the `expectation` kernel."""

from typing import NamedTuple

import numpy as np

from bayeswork.families.persistence.kernels import layout as lay
from bayeswork.families.persistence.kernels import stages as st
from bayeswork.numerics import WIDTH
from bayeswork.numerics import vector_math as vm
from bayeswork.numerics.vector_math import allocating

AMOUNTS = lay.MECHANICAL  # how many kinds of amount a job has
RHO, SCALE, CARRIED, STOCK = range(4)  # rows of the state


class ParameterDraws(NamedTuple):
    """What differs between posterior draws. Each array has a first axis of draws."""

    theta: np.ndarray  # parameters, fixed ones included
    wage: np.ndarray  # periods x jobs x terms: the log expected wage less its central value
    variance: np.ndarray  # periods x jobs: likewise for the variance of the log wage
    flat_rate: np.ndarray  # reforms
    factors: np.ndarray  # weightings x the run's blocks x WIDTH: on people's weights


class ReformArrays(NamedTuple):
    """The reforms to simulate, of which the first is the baseline."""

    start: int  # OBSERVED, PREDICTED or STEPWISE
    subsistence: float
    floor: float  # of consumption
    unit: float  # of consumption
    hours: np.ndarray  # periods x jobs
    wages: np.ndarray  # reforms x periods x jobs: factors that the budgets do not yet hold
    openings: np.ndarray  # reforms x periods x jobs: logs of the factors on job openings
    flat: np.ndarray  # reforms x periods: 1 where a flat tax is levied
    flow_table: np.ndarray  # by period: where its moves are added up


class BlockRun(NamedTuple):
    """A run of blocks of people. Its slots and blocks count from its first."""

    first_block: int
    budgets: np.ndarray  # reforms x slots x jobs x BUDGET_ROWS x WIDTH
    wage_design: np.ndarray  # slots x terms x WIDTH
    is_last: np.ndarray  # slots x WIDTH: 1 in a person's last row
    members: np.ndarray  # blocks x groups x WIDTH, as weights; everyone is in the first group


class ExpectationWorkspace(NamedTuple):
    """Scratch arrays for one block. Each has a last axis of WIDTH beyond those stated."""

    indices: np.ndarray  # slots x rows of the index table
    wage: np.ndarray  # slots x jobs: the expected wage over its central value
    baseline: np.ndarray  # slots x AMOUNTS x jobs: the amounts without a reform
    baseline_chance: np.ndarray  # (slots, steps ahead, the long run) x jobs
    amounts: np.ndarray  # AMOUNTS x jobs
    state: np.ndarray  # rows of the state
    result: np.ndarray  # results, as `layout` lists them
    final: np.ndarray  # `amounts` as they were in a person's last row
    final_state: np.ndarray
    final_result: np.ndarray
    ahead: np.ndarray  # (steps ahead, the long run) x results
    chance: np.ndarray  # jobs
    leaving: np.ndarray  # jobs: the chance of a job, over the denominator of moves from it
    scratch: np.ndarray  # 3 x jobs


@allocating
def workspace(slots: int, jobs: int) -> ExpectationWorkspace:
    results = lay.SHARES + 2 * jobs
    return ExpectationWorkspace(
        st.tables(slots, lay.AVAILABILITY + jobs),
        st.tables(slots, jobs),
        st.tables(slots * AMOUNTS, jobs).reshape((slots, AMOUNTS, jobs, WIDTH)),
        st.tables(slots + len(lay.AHEAD) + 1, jobs),
        st.tables(AMOUNTS, jobs),
        vm.table(STOCK + 1, WIDTH),
        vm.table(results, WIDTH),
        st.tables(AMOUNTS, jobs),
        vm.table(STOCK + 1, WIDTH),
        vm.table(results, WIDTH),
        st.tables(len(lay.AHEAD) + 1, results),
        vm.table(jobs, WIDTH),
        vm.table(jobs, WIDTH),
        st.tables(3, jobs),
    )
