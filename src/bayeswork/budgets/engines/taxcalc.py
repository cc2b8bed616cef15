"""United States federal taxes and their reforms, by the package Tax-Calculator."""

import copy
import json
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.resources import files
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from bayeswork.budgets.engines.law import INCOME_TAX, PAYROLL_TAX, Inputs, Law
from bayeswork.core import progress
from bayeswork.core.spec import read_toml
from bayeswork.errors import InputError, counted, listing, suggest

# Otherwise it draws who claims a credit, by their position in the table.
_EVERYONE_CLAIMS = {"eitc_claim_prob_scale": 9e99, "actc_claim_prob_scale": 9e99}
_SPLIT_BY_SPOUSE = ("e00200", "e00900", "e02100")
_BENEFITS = tuple(
    f"{name}_ben"
    for name in "other snap ssi tanf housing wic vet mcaid mcare".split()  # noqa: SIM905
)
_NOT_READ = ("RECID", "FLPDYR", "s006", "agi_bin", "fips", "a_lineno", "ffpos", "h_seq")
_ROWS_AT_ONCE = 50_000  # it makes over 200 columns
_MOST_NAMED = 3
# It has no input for ordinary income as such. Taxable withdrawals from an IRA are taxed like that.
_ORDINARY, _TAXED_ALIKE = "ordinary", "e01400"
_WORKING_AGE = 40


@dataclass(frozen=True)
class TaxcalcReform:
    title: str
    # By parameter: its value in the year of the law, or its values from given years.
    provisions: dict[str, Any]


class Taxcalc(Law):
    key, name, module = "taxcalc", "Tax-Calculator", "taxcalc"
    status, statuses = "MARS", (1, 2, 3, 4, 5)
    children = ("nu18", "n24", "nu13", "nu06")
    ages = ("age_head", "age_spouse")
    incomes = {
        "earnings": ("e00200p",),
        "spouse_earnings": ("e00200s",),
        "capital_income": (
            *("e00300", "e00400", "e00600", "e01100", "e01200", "e02000", "p22250", "p23250"),
        ),
        "other_income": (
            *(_ORDINARY, "e00700", "e00800", "e00900p", "e00900s", "e02100p", "e02100s"),
            *("e01400", "e01500", "e02300", "e02400", *_BENEFITS),
        ),
    }
    untaxed = ("e00400", *_BENEFITS)
    totals = {"e00600": ("e00650",), "e01500": ("e01700",), "e02000": ("e26270", "e27200")}

    def __init__(self) -> None:
        super().__init__()
        policy = self._import().Policy
        self.years = range(policy.JSON_START_YEAR, policy.LAST_BUDGET_YEAR + 1)
        variables = _described("records_variables.json")["read"]
        usable = [name for name in variables if name not in (*_NOT_READ, *_SPLIT_BY_SPOUSE)]
        self.counts = [name for name in usable if variables[name]["type"] == "int"]
        self.amounts = [name for name in usable if name not in self.counts] + [_ORDINARY]
        self.reforms: tuple[TaxcalcReform, ...] = ()
        self.settings: dict[str, Any] = {}  # values that are put in last, as they are

    def reformed(self, reform: TaxcalcReform) -> Self:
        law = copy.copy(self)
        law.reforms = (*self.reforms, reform)
        return law

    def with_setting(self, parameter: str, value: np.ndarray) -> Self:
        """Quicker than a reform by seconds, since Tax-Calculator neither checks nor indexes it."""
        law = copy.copy(self)
        law.settings = self.settings | {parameter: value.tolist()}
        return law

    @property
    def changes(self) -> list[str]:
        return [reform.title for reform in self.reforms]

    def definition(self) -> dict[str, Any]:
        reforms = [reform.provisions for reform in self.reforms]
        return super().definition() | {"reforms": reforms, "settings": self.settings}

    def defaults(self, texts: dict[str, str]) -> dict[str, str]:
        return {"e01700": texts["e01500"]} if "e01500" in texts else {}  # a pension is taxable

    def filing_status(self, married: np.ndarray, children: np.ndarray) -> np.ndarray:
        return np.where(married == 1, 2, np.where(children > 0, 4, 1))

    def faults(self, inputs: Inputs) -> list[tuple[np.ndarray, str, str]]:
        return [(np.asarray(inputs.get("EIC", 0) > 3), "EIC is over 3", "Write min(count, 3).")]

    def policy(self, year: int) -> Any:
        """Tax-Calculator's parameters in one year, after the reforms."""
        for reform in self.reforms:
            if all(_first_year(values, year) > year for values in reform.provisions.values()):
                raise InputError(
                    f"tax.reform: {reform.title} starts after {year}, so it would change nothing. "
                    "Give a later year, or an earlier start."
                )
        return _policy(year, json.dumps([reform.provisions for reform in self.reforms]))

    def taxes(self, table: pd.DataFrame) -> dict[str, np.ndarray]:
        income_tax, payroll_tax = np.empty((2, len(table)))
        for year, rows in table.groupby("year").indices.items():
            for part in np.array_split(rows, -(-len(rows) // _ROWS_AT_ONCE)):
                income_tax[part], payroll_tax[part] = self._in_year(int(year), table.iloc[part])
        return {INCOME_TAX: income_tax, PAYROLL_TAX: payroll_tax}

    def _in_year(self, year: int, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        import taxcalc

        records = _shallow(taxcalc.Records)(_completed(table), year)
        calculator = taxcalc.Calculator(self.policy(year), records, consumption=_consumption(year))
        for parameter, value in (self.settings | _EVERYONE_CLAIMS).items():
            calculator.policy_param(parameter, np.array([value]))
        found = calculator.array
        received = sum(found(name) for name in (*_BENEFITS, "e02300", "e02400"))
        calculator.calc_all()
        employers = found("ptax_er_p") + found("ptax_er_s")
        payroll = found("payrolltax") - employers
        if calculator.policy_param("soi_iitax"):  # which counts these as income tax
            payroll = payroll + found("setax") + found("ptax_amc")
        granted = found("benefit_cost_total") - received  # a basic income, or a benefit's repeal
        return found("combined") - employers - granted - payroll, payroll


def read_reform(stated: str | dict[str, Any], folder: Path) -> TaxcalcReform:
    """From a table, a file of the user's, or one that comes with Tax-Calculator."""
    if isinstance(stated, str):
        reform = TaxcalcReform(f"the reform {Path(stated).stem}", _read_file(stated, folder))
    else:
        named = [f"{name} = {_shown(value)}" for name, value in stated.items()]
        if len(named) > _MOST_NAMED:
            named[_MOST_NAMED - 1 :] = [counted(len(named) - _MOST_NAMED + 1, "other change")]
        reform = TaxcalcReform(", ".join(named), stated)
    if not reform.provisions:
        raise InputError("tax.reform is empty. Give parameters, as in { CTC_c = 3000 }.")
    for name, values in reform.provisions.items():
        if name.removesuffix("-indexed") not in parameters():
            advice = suggest(name, parameters())
            raise InputError(f"tax.reform: Tax-Calculator has no parameter '{name}'. {advice}")
        if "_claim_prob_" in name:
            raise InputError(
                f"tax.reform: {name} would make a credit depend on a household's position in the "
                "table. Everyone claims their credits here: remove it."
            )
        if isinstance(values, dict) and not (values and all(map(str.isdigit, values))):
            raise InputError(f"tax.reform: give {name} a value, or a table of values by year.")
    return reform


def parameters() -> dict[str, Any]:
    """Tax-Calculator's description of each of its parameters."""
    return {k: v for k, v in _described("policy_current_law.json").items() if k != "schema"}


def _read_file(name: str, folder: Path) -> dict[str, Any]:
    import taxcalc

    shipped = {path.name: path for path in Path(str(files("taxcalc"))).glob("reforms/*.json")}
    path = folder / Path(name).expanduser()
    path = path if path.is_file() else shipped.get(name, path)
    if not path.is_file():
        raise InputError(
            f"tax.reform: '{name}' is neither a file in {folder} nor one of Tax-Calculator's. "
            + suggest(name, sorted(shipped))
        )
    if path.suffix == ".toml":
        return read_toml(path)
    try:
        found = taxcalc.Policy.read_json_reform(path.read_text(encoding="utf-8-sig"))
    except (ValueError, AssertionError, AttributeError, TypeError, OSError) as error:
        raise InputError(
            f"tax.reform: {path} is not a reform in Tax-Calculator's JSON ({error}). Write it as "
            '{"CTC_c": {"2024": 3000}}.'
        ) from None
    return json.loads(json.dumps(found))  # with its years as text, as TOML has them


def _is_labelled(values: Any) -> bool:
    """Whether a parameter's values are in the format of ParamTools, as a list of tables."""
    return isinstance(values, list) and any(isinstance(value, dict) for value in values)


def _first_year(values: Any, year: int) -> int:
    if _is_labelled(values):
        return min(value.get("year", year) for value in values)
    return min(map(int, values)) if isinstance(values, dict) else year


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return " and ".join(f"{_shown(item)} from {year}" for year, item in value.items())
    return str(value).lower()


def _sentences(messages: Any, name: str = "") -> list[str]:
    """ParamTools nests its messages in lists, and in tables by parameter."""
    if isinstance(messages, str):
        about = f"{name}: " if name in parameters() and name not in messages else ""
        return [about + messages.strip(". ")]
    named = messages.items() if isinstance(messages, dict) else ((name, m) for m in messages)
    return list(dict.fromkeys(text for key, inner in named for text in _sentences(inner, key)))


@lru_cache(maxsize=16)
def _policy(year: int, reforms: str) -> Any:
    """Each takes seconds to make. `reforms` is JSON, so that it can be a key."""
    import paramtools
    import taxcalc

    progress.note(f"Loading Tax-Calculator's law of {year} ...")
    policy = _shallow(taxcalc.Policy)()
    for provisions in json.loads(reforms):
        labelled = {name: values for name, values in provisions.items() if _is_labelled(values)}
        by_year = {
            name: {int(y): v for y, v in values.items()}
            if isinstance(values, dict)
            else {year: values}
            for name, values in provisions.items()
            if name not in labelled
        }
        try:
            for change, given in ((policy.implement_reform, by_year), (policy.adjust, labelled)):
                if given:
                    change(given, print_warnings=False)
        except (paramtools.ValidationError, ValueError) as error:
            problems = listing(_sentences(getattr(error, "messages", str(error))), 3)
            raise InputError(
                f"tax.reform: Tax-Calculator refuses it: {problems}. Correct those values."
            ) from None
    policy.set_year(year)
    return policy


@cache
def _consumption(year: int) -> Any:
    import taxcalc

    consumption = _shallow(taxcalc.Consumption)()
    consumption.set_year(year)
    return consumption


@cache
def _shallow(kind: type) -> type:
    """A calculator takes a deep copy of its arguments, which costs seconds in every call."""
    return type(kind.__name__, (kind,), {"__deepcopy__": lambda self, _: copy.copy(self)})


@cache
def _described(file: str) -> dict[str, Any]:
    return json.loads(files("taxcalc").joinpath(file).read_bytes())


def _completed(table: pd.DataFrame) -> pd.DataFrame:
    """With the sums and counts that Tax-Calculator expects to be given."""
    adults = 1 + (table["MARS"] == 2)
    implied = {
        "RECID": np.arange(len(table)),
        "n21": adults,
        # At an age of 0, it would count the adults among `nu18`.
        "age_head": _WORKING_AGE,
        "age_spouse": _WORKING_AGE * (adults - 1),
        "XTOT": adults + table["nu18"],
        "EIC": np.minimum(table["nu18"], 3),
        "f2441": table["nu13"],
        **{name: table.get(f"{name}p", 0) + table.get(f"{name}s", 0) for name in _SPLIT_BY_SPOUSE},
    }
    table = table.assign(**{name: v for name, v in implied.items() if name not in table})
    table[_TAXED_ALIKE] = table.get(_TAXED_ALIKE, 0) + table.pop(_ORDINARY)
    return table
