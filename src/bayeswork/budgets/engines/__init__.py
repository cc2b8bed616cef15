"""Tax law that other code works out: an engine named in a study, or a user's function."""
