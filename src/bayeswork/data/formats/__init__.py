"""One reader for each kind of data file. Each gives the wanted columns, and names the others."""

from collections.abc import Callable, Sequence

Choose = Callable[[Sequence[str]], list[int]]  # from a file's column names, the places to read
