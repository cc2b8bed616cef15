SLOWEST = ("test_notebooks.py", "test_runs.py", "test_inference.py", "test_comparison.py")


def pytest_collection_modifyitems(items):
    """A file goes whole to one worker, so the slow ones must not come last."""
    items.sort(key=lambda item: item.path.name not in SLOWEST)
