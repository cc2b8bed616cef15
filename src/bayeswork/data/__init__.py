"""Read files, evaluate formulas, audit rows."""
