"""Headers of several rows, such as a device above a channel above its kind."""

from collections.abc import Callable


def stack_names(
    names: list[str], above: list[list[str]], timed: list[int], is_value: Callable[[str], bool]
) -> tuple[list[str], list[str]]:
    """The names, each led by as much of the rows `above` as tells it from the others; and by all of them."""
    stacked: list[str] = []
    for row in reversed(above):
        if len(row) != len(names) or not any(row[1:]) or all(map(is_value, filter(None, row[1:]))):
            break
        # A merged cell is saved as its text, followed by empty cells.
        groups = [""]
        for cell in row[1:]:
            groups.append(cell or groups[-1])
        groups = ["" if at in timed else group for at, group in enumerate(groups)]
        stacked = _led(stacked or names, groups)
        if len(set(_led(names, groups))) > len(set(names)):
            names = _led(names, groups)
    return names, stacked


def _led(names: list[str], groups: list[str]) -> list[str]:
    return [f"{group} {name}".strip() if name else "" for group, name in zip(groups, names, strict=True)]
