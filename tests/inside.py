"""The samples behind the public objects."""

from bayeswork.workflow.prepare import prepare, study_rows
from bayeswork.workflow.provenance import sample_of


def prepared(study, frame):
    return prepare(study._definition, frame)


def rows_of(study, frame):
    return study_rows(study._definition, frame)


def sample_in(fit):
    return sample_of(fit._fitted)
