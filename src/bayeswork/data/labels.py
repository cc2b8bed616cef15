"""What a reader leaves in a frame's `attrs`."""

READER_NOTES = "bayeswork notes"  # what it had to assume
COLUMN_LABELS = "bayeswork column labels"
VALUE_LABELS = "bayeswork value labels"  # by column, then by code
