"""Settings and names that come once for each sector. A single, unnamed sector is ""."""

from collections.abc import Mapping

from bayeswork.errors import InputError, listing, suggest


def by_sector[T](
    value: T | Mapping[str, T], sectors: list[str], key: str, default: T | None = None
) -> list[T]:
    """One value for all sectors, or a table; a sector that the table omits gets the default."""
    if not isinstance(value, Mapping):
        return [value] * len(sectors)
    if sectors == [""]:
        raise InputError(f"{key} is a table by sector. Set data.sector, or give one value.")
    for name in value:
        if name not in sectors:
            raise InputError(f"{key}: there is no sector '{name}'. {suggest(name, sectors)}")
    if default is not None:
        return [value.get(name, default) for name in sectors]
    if absent := [name for name in sectors if name not in value]:
        raise InputError(f"{key} has no entry for {listing(absent)}. Give one for each sector.")
    return [value[name] for name in sectors]


def term_in(sector: str, term: str) -> str:
    """A term's label within a sector, such as "public: educ"."""
    return f"{sector}: {term}" if sector else term


def name_in(sector: str, name: str) -> str:
    """A parameter's name within a sector, such as "wage_sd[public]"."""
    return f"{name}[{sector}]" if sector else name
