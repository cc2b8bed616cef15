"""Linked Laspeyres indexes, derived by hand."""

import pandas as pd
import pytest

from bayeswork import InputError, billing_indexes

# Service a gives way to c, and both are priced in period 2. Doctor 2 joins the mixed contract.
BILLINGS = pd.DataFrame(
    [
        (1, 1, "a", 10, 2.0, 0, None),
        (2, 1, "b", 5, 4.0, 0, None),
        (1, 2, "a", 0, 3.0, 0, None),
        (1, 2, "b", 4, 5.0, 0, None),
        (1, 2, "c", 2, 10.0, 0, None),
        (1, 3, "b", 1, 5.0, 0, None),
        (2, 3, "c", 3, 12.0, 1, 3.0),
    ],
    columns=["person", "period", "service", "quantity", "fee", "on", "reduced"],
)
KEYS = {"billable": "service != 'b'", "mixed": "on", "mixed_fee": "reduced"}


def test_by_hand():
    services, fees = billing_indexes(BILLINGS.sample(frac=1, random_state=0), bases=[2], **KEYS)
    link = (10 * 3 + 5 * 5) / (10 * 2 + 5 * 4)
    assert list(fees["period"]) == [1, 2, 3]
    assert list(fees["fee"]) == pytest.approx([1, link, link * (4 * 5 + 2 * 12) / (4 * 5 + 2 * 10)])
    assert fees["billable_rate"][2] == pytest.approx(0.25)
    found = services.set_index(["person", "period"])
    assert list(found.loc[1, 1]) == [20, 0]
    assert list(found.loc[1, 2]) == pytest.approx([20 / link, 20 / link])
    assert list(found.loc[2, 3]) == pytest.approx([30 / link, 0])


def test_a_rise_in_all_fees_moves_no_quantity():
    dearer = BILLINGS.assign(fee=BILLINGS["fee"] * BILLINGS["period"])
    before, after = (billing_indexes(table, bases=[2]) for table in (BILLINGS, dearer))
    pd.testing.assert_frame_equal(before.services, after.services)
    assert list(after.fees["fee"] / before.fees["fee"]) == pytest.approx([1, 2, 3])


def test_a_new_service_is_never_dropped():
    with pytest.raises(InputError, match=r"c have no fee in their base period\. Add '2' to bases"):
        billing_indexes(BILLINGS)
