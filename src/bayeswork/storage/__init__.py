"""Run folders, and the chains of a run in progress."""
