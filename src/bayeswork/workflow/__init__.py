"""The steps from a study to its results. They know neither `Study` nor `Fit`."""
