"""The flag --group, which sorts a panel's symbols into named groups."""

from fnmatch import fnmatchcase

from roughstats.errors import InputError


def groups_of(texts: list[str], symbols: list[str]) -> dict[str, str]:
    """Return the group of each symbol that the values of --group name, such as "banks=JPM,GS" or "indices=.*".

    A symbol may be a pattern with `*` or `?`, which takes those that no earlier group has. So a last "rest=*" takes all
    the others. A symbol that is named outright in a second group is refused.
    """
    from roughstats.readers.symbols import pick_symbol

    groups: dict[str, str] = {}
    for text in texts:
        name, _, listed = (part.strip() for part in text.partition("="))
        if not name or not listed:
            raise InputError(f"Cannot read --group {text}. Write it as in --group banks=JPM,GS.")
        for wanted in map(str.strip, listed.split(",")):
            if "*" in wanted or "?" in wanted:
                matches = [symbol for symbol in symbols if fnmatchcase(symbol.casefold(), wanted.casefold())]
                if not matches:
                    raise InputError(
                        f"No symbol matches {wanted} in --group {text}. List them with `roughstats inspect`."
                    )
                for symbol in matches:
                    groups.setdefault(symbol, name)
            else:
                symbol = pick_symbol(symbols, wanted)
                if groups.setdefault(symbol, name) != name:
                    raise InputError(
                        f"{symbol} is in the groups {groups[symbol]} and {name}. Name it in only one --group."
                    )
    return groups
