"""Tax systems: income in, net income out."""
