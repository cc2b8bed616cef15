"""The contract choice model's part of the audit."""

import numpy as np

from bayeswork.data.formulas import Formula
from bayeswork.data.ranges import measure_columns, measure_key, measure_weights
from bayeswork.data.rows import Rows
from bayeswork.families.contract_choice.observed import Observed
from bayeswork.families.contract_choice.spec import ContractSpec

_LABELS = {
    "clinical_hours": "Clinical hours a week",
    "other_hours": "Other hours a week",
    "billable": "Billable services a year",
    "non_billable": "Non-billable services a year",
    "other_income": "Other income a year",
    "deflator": "Price level",
}


def complete_audit(observed: Observed) -> None:
    """Adds the notes, the table of regimes and the ranges of what the model reads."""
    audit = observed.rows.audit
    audit.notes += observed.regimes.notes()
    audit.notes += observed.people.notes(np.bincount(observed.person), len(observed.tastes.random))
    audit.tables.append(observed.regimes.table())
    _measure_ranges(observed.spec, observed.rows)


def _measure_ranges(spec: ContractSpec, rows: Rows) -> None:
    for key, label in _LABELS.items():
        if isinstance(text := getattr(spec.data, key), str):
            measure_key(rows, label, text, f"data.{key}")
    contracts = [contract.stated() for contract in (spec.fee_for_service, spec.mixed) if contract]
    terms = [text for stated in contracts for text in stated.values() if isinstance(text, str)]
    texts = [*Formula(spec.utility.covariates, "utility.covariates").texts, *terms]
    measure_columns(rows, texts)
    measure_weights(rows, spec.data.weight, spec.data.frequency)
