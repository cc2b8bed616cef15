"""What a pay contract gives for hours and services."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Terms:
    """Each is a column, with a row for each person. Money is in the prices of their period."""

    fee: np.ndarray  # for a unit of services
    per_diem: np.ndarray
    per_diem_hours: np.ndarray
    per_diem_cap: np.ndarray  # in two weeks
    billable_rate: np.ndarray  # the share of the fee that is paid during per diem hours
    non_billable_rate: np.ndarray
    wage: np.ndarray
    salary: np.ndarray
    weeks: np.ndarray
    regional_factor: np.ndarray
    ceiling: np.ndarray
    ceiling_cut: np.ndarray
    has_per_diems: np.ndarray

    def pay(self, hours: np.ndarray, billable: np.ndarray, non_billable: np.ndarray) -> np.ndarray:
        """People x practices, for a year. Every per diem that the hours allow is claimed."""
        fortnight = np.floor(2 * hours / self.per_diem_hours + 1e-9)
        weekly = self.has_per_diems * np.minimum(fortnight, self.per_diem_cap) / 2
        covered = self.per_diem_hours * weekly / np.maximum(hours, 1e-9)
        forgone = (1 - self.billable_rate) * billable + (1 - self.non_billable_rate) * non_billable
        fees = self.regional_factor * self.fee * (billable + non_billable - covered * forgone)
        time = self.weeks * (weekly * self.per_diem + hours * self.wage) + self.salary
        gross = fees + self.regional_factor * time
        return gross - self.ceiling_cut * np.clip(gross - self.ceiling, 0, fees)
