"""The report: words, figures and one page."""
