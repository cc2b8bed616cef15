"""Linked Laspeyres indexes of services and fees, from billing rows."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayeswork.data import columns
from bayeswork.data.rows import Rows
from bayeswork.errors import InputError, listing, suggest


class BillingIndexes(NamedTuple):
    services: pd.DataFrame  # person, period, billable, non_billable
    fees: pd.DataFrame  # period, fee, and billable_rate where mixed fees are given


def billing_indexes(
    billings: pd.DataFrame,
    *,
    bases: Sequence[int | str] = (),
    person: str = "person",
    period: str = "period",
    service: str = "service",
    quantity: str = "quantity",
    fee: str = "fee",
    billable: str = "1",
    mixed: str = "0",
    mixed_fee: str | None = None,
) -> BillingIndexes:
    """Turn billing rows into linked Laspeyres indexes of each person's services, and of fees.

    Every argument from `person` on names a column or an expression.

    Args:
        billings: A row for each person, period and service.
        bases: Further periods that each start a new link. The first period always does.
        person: Who billed.
        period: When.
        service: What.
        quantity: How many units.
        fee: The full fee for one unit.
        billable: 1 for a service that stays billable under the mixed contract, and otherwise 0.
        mixed: 1 for rows under the mixed contract. They do not weigh the fees.
        mixed_fee: The fee for one unit under the mixed contract, if `billable_rate` is wanted.

    Returns:
        Two tables. `services` has `billable` and `non_billable` by person and period, at the fees
            of the first period. `fees` has the level of fees, which is 1 there.

    Examples:
        >>> rows = pd.DataFrame({"period": [1, 2], "quantity": [10, 12], "fee": [50, 55]})
        >>> indexes = bayeswork.billing_indexes(rows.assign(person=1, service="visit"))
        >>> indexes.services["billable"].tolist(), indexes.fees["fee"].tolist()
        ([500.0, 600.0], [1.0, 1.1])
    """
    rows = Rows(billings, "the billing rows")
    labels = {"person": person, "period": period, "service": service}
    numbers = {"quantity": quantity, "fee": fee, "billable": billable, "mixed": mixed}
    for key, text in (labels | numbers).items():
        absent = columns.missing(rows.evaluate(text, key, numeric=False))
        rows.refuse(absent, f'{key}: "{text}" is missing', "Fill it in, or remove those rows.")
    table = pd.DataFrame({key: rows.written(text, key) for key, text in labels.items()})
    table = table.assign(**{key: rows.evaluate(text, key) for key, text in numbers.items()})
    rows.refuse(table["fee"].to_numpy() < 0, "The fee is negative", "Correct it.")
    for key in ("billable", "mixed"):
        problem = f"{key} is neither 0 nor 1"
        rows.refuse(~table[key].isin([0, 1]).to_numpy(), problem, "Write a comparison.")
    periods = columns.levels(table["period"].to_numpy(dtype=object))
    table["period"] = pd.Index(periods).get_indexer(table["period"])
    for name in map(str, bases):
        if name not in periods:
            raise InputError(f"bases: no row is in '{name}'. {suggest(name, periods)}")
    starts = np.unique([0, *(periods.index(str(name)) for name in bases)])
    base = starts[np.searchsorted(starts, np.arange(len(periods)), "right") - 1]

    prices = _prices(table, table["fee"])
    basket = table[table["mixed"] == 0].pivot_table("quantity", "service", "period", "sum")
    basket = basket.reindex(index=prices.index, columns=prices.columns).fillna(0)
    links = {0: 1.0}
    for before, after in pairwise(starts):
        links[after] = links[before] * _ratio(basket[before], prices[after], prices[before])
    level = [links[b] * _ratio(basket[b], prices[t], prices[b]) for t, b in enumerate(base)]

    row_base = base[table["period"]]
    weight = prices.to_numpy()[prices.index.get_indexer(table["service"]), row_base]
    if np.isnan(weight).any():
        new = table[np.isnan(weight)]
        raise InputError(
            f"The services {listing(new['service'].unique(), 5)} have no fee in their base "
            f"period. Add '{periods[new['period'].min()]}' to bases, or a row of quantity 0 that "
            "gives the fee in the base period."
        )
    value = table["quantity"] * weight / [links[b] for b in row_base]
    parts = {"billable": value * table["billable"], "non_billable": value * (1 - table["billable"])}
    keys = [_as_given(rows, text, key) for key, text in (("person", person), ("period", period))]
    services = pd.DataFrame(parts).groupby(keys).sum().reset_index()
    fees = pd.DataFrame({"period": keys[1].groupby(table["period"]).first(), "fee": level})
    if mixed_fee:
        reduced = _prices(table, pd.Series(rows.evaluate(mixed_fee, "mixed_fee")))
        paid = basket.mul(table.groupby("service")["billable"].max(), axis=0)
        fees["billable_rate"] = [
            _ratio(paid[b], reduced[t], prices[t]) if reduced[t].notna().any() else np.nan
            for t, b in enumerate(base)
        ]
    return BillingIndexes(services, fees.reset_index(drop=True))


def _prices(table: pd.DataFrame, fee: pd.Series) -> pd.DataFrame:
    """The fees, services x periods. One that changes within a period is averaged by quantity."""
    size = (table["quantity"].abs() + 1e-12).where(fee.notna())
    keys = [table["service"], table["period"]]
    return ((size * fee).groupby(keys).sum() / size.groupby(keys).sum(min_count=1)).unstack()


def _ratio(basket: pd.Series, now: pd.Series, before: pd.Series) -> float:
    """The cost of a basket now over its cost before, for the services that have both fees."""
    known = now.notna() & before.notna()
    if not (cost := (basket * before)[known].sum()) > 0:
        raise InputError(
            "A period shares no service with what those on fee-for-service billed in its base "
            "period. Check the codes of the services, or choose other bases."
        )
    return float((basket * now)[known].sum() / cost)


def _as_given(rows: Rows, text: str, key: str) -> pd.Series:
    """A column with its type unchanged, so that the result merges with the user's other tables."""
    expression = rows.parse(text, key)
    if not expression.is_column:
        return pd.Series(rows.evaluate(text, key, numeric=False), name=key)
    return rows.frame.iloc[:, rows.used[expression.names[0]]].reset_index(drop=True).rename(key)
