"""United States federal and state taxes, by the package taxsim-py."""

import numpy as np
import pandas as pd

from bayeswork.budgets.engines.law import INCOME_TAX, PAYROLL_TAX, STATE_TAX, Inputs, Law

STATE, STATE_FIPS = "state", "state_fips"
_FIRST_YEAR, _FIRST_STATE_YEAR = 1960, 1977


class Taxsim(Law):
    key, name, module = "taxsim", "TAXSIM", "taxsim_py"
    status, statuses = "mstat", (1, 2, 6, 8)
    children = ("depx", "dep17", "dep13", "dep6")
    ages = ("page", "sage")
    incomes = {
        "earnings": ("pwages",),
        "spouse_earnings": ("swages",),
        "capital_income": ("intrec", "dividends", "stcg", "ltcg", "otherprop", "scorp"),
        "other_income": (
            *("nonprop", "pensions", "gssi", "ui", "transfers", "psemp", "ssemp"),
            *("pbusinc", "sbusinc", "pprofinc", "sprofinc"),
        ),
    }
    untaxed = ("transfers",)
    totals = {"ui": ("pui", "sui")}

    def __init__(self) -> None:
        super().__init__()
        from taxsim_py.api import LAST_SUPPORTED_YEAR
        from taxsim_py.engine import inputs

        self.years = range(_FIRST_YEAR, LAST_SUPPORTED_YEAR + 1)
        self.amounts = [*inputs.DOLLAR_INPUTS, "charity_cash"]
        self.counts = [
            *(self.status, STATE, STATE_FIPS),
            *inputs.COUNT_INPUTS,
            *inputs.DEPENDENT_DEFAULT_INPUTS,
            *inputs.OPTIONAL_CHILD_COUNT_INPUTS,
        ]

    def filing_status(self, married: np.ndarray, children: np.ndarray) -> np.ndarray:
        return 1 + married  # TAXSIM itself makes a single parent a head of household

    def taxes(self, table: pd.DataFrame) -> dict[str, np.ndarray]:
        import polars
        from taxsim_py import calculate_taxes

        columns = {name: table[name].to_numpy() for name in table}
        columns = {n: v.astype(int) if n not in self.amounts else v for n, v in columns.items()}
        codes = "fips" if STATE_FIPS in columns else "taxsim"
        columns.setdefault(STATE, columns.pop(STATE_FIPS, np.zeros(len(table), dtype=int)))
        found = calculate_taxes(polars.DataFrame(columns), state_id_type=codes)
        outputs = {INCOME_TAX: "fiitax", STATE_TAX: "siitax", PAYROLL_TAX: "tfica"}
        return {tax: found[output].to_numpy() for tax, output in outputs.items()}

    def faults(self, inputs: Inputs) -> list[tuple[np.ndarray, str, str]]:
        from taxsim_py.calculators.states import FIPS_TO_TAXSIM

        found = []
        for name, codes, remedy in (
            (
                STATE,
                FIPS_TO_TAXSIM.values(),
                "TAXSIM's run from 1 to 51; FIPS codes go in state_fips",
            ),
            (STATE_FIPS, FIPS_TO_TAXSIM, "Give the FIPS code of a state or DC, or 0 for none"),
        ):
            if name in inputs:
                is_unknown = ~np.isin(inputs[name], list(codes))
                found.append((is_unknown, f"{name} is no state's code", f"{remedy}."))
                is_early = (inputs[name] > 0) & (inputs["year"] < _FIRST_STATE_YEAR)
                problem = f"TAXSIM's state taxes start in {_FIRST_STATE_YEAR}, after the year"
                found.append((is_early, problem, f"Remove {name}."))
        return found
