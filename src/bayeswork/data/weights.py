"""Frequencies and survey weights, where a person has several rows."""

import numpy as np

from bayeswork.data.rows import Rows


def require_weights(rows: Rows, frequency: str | None, weight: str | None) -> None:
    """Leave out the rows that count for nothing."""
    for key, text in (("data.frequency", frequency), ("data.weight", weight)):
        if text:
            rows.require(text, key)
            values = rows.evaluate(text, key)
            rows.refuse(values < 0, f'{key}: "{text}" is negative', "Correct it.", values)
            rows.leave_out(values == 0, f"{key} is 0")


def of_person(rows: Rows, person: np.ndarray, text: str | None, key: str) -> np.ndarray:
    values = rows.evaluate(text or "1", key)
    found = values[np.unique(person, return_index=True)[1]]
    rows.refuse(
        ~np.isclose(values, found[person], rtol=1e-9, atol=0),
        f'{key}: "{text}" differs from an earlier row of the same person',
        "A person's whole history gets one weight: repeat the longitudinal one in every row.",
        values,
    )
    return found


def frequencies(rows: Rows, person: np.ndarray, text: str | None) -> np.ndarray:
    """By person."""
    count = of_person(rows, person, text, "data.frequency")
    rows.refuse(
        count[person] % 1 != 0,
        f'data.frequency: "{text}" is not a count of people',
        "Give whole numbers, or use data.weight for survey weights.",
        count[person],
    )
    return count
