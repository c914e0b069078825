"""The options of every command that reads price, load or meter files."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from sim.cli.options import pairs

READING, UNCLEAR, LOAD = "Reading the file", "Where the file leaves it open", "Load"

Files = Annotated[
    list[str],
    Argument(metavar="FILE...", help="CSV, Excel, Parquet or zip files, a folder of them, or a bundled series."),
]

# By the key in `Selection`: the type, the word that stands for the value, the panel and the help.
_OPTIONS: dict[str, tuple[Any, str, str, str]] = {
    "column": (str, "NAME", READING, "The column of values: its name, a part of it, or its number."),
    "where": (list[str], "COLUMN=VALUE", READING, "Keep only these rows. May be repeated."),
    "tz": (str, "ZONE", READING, "The local clock, and the zone of stamps with none: America/Chicago, UTC+10."),
    "first_day": (str, "DATE", READING, "The first local day, such as 2019-01-01."),
    "last_day": (str, "DATE", READING, "The last local day, included."),
    "fill_gaps": (int, "HOURS", READING, "Fill gaps up to this long by a straight line."),
    "unit": (str, "UNIT", UNCLEAR, "The unit of the file's values: kWh, MW, cents/kWh."),
    "stamps": (str, "start|end", UNCLEAR, "Which end of its interval a stamp marks."),
    "stamp_tz": (str, "ZONE", UNCLEAR, "The zone of the stamps, if it is not the local clock."),
    "date_order": (str, "dmy|mdy|ymd", UNCLEAR, "The order of day, month and year."),
    "decimal": (str, "point|comma", UNCLEAR, "The decimal mark."),
    "time_column": (str, "NAME[,NAME]", UNCLEAR, "The columns that give the time."),
    "sheet": (str, "NAME", UNCLEAR, "One sheet of a workbook, or one file of a zip."),
    "padded": (bool, "", UNCLEAR, "The file has 24 hours even on the days when the clock changes."),
    "duplicates": (str, "first|last|mean|sum", UNCLEAR, "What to make of rows for the same interval."),
}
_DAYS = {"first_day": "--from", "last_day": "--to"}
_LOAD_HELP = {
    "column": "The column of load, in FILE or in the --load file.",
    "where": "The rows of load. --load-unit, --load-stamps and the others work alike.",
}


def series_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command these options in place of its parameter `selection`, and of `load` if it has one.

    It is then called with a `Selection`, and with a `LoadSource` or None.
    """
    own = inspect.signature(command).parameters
    added = {"selection": _selection_options(), "load": _load_options() if "load" in own else []}
    parameters = [new for name, old in own.items() for new in added.get(name, [old.replace(kind=old.KEYWORD_ONLY)])]

    @wraps(command)
    def with_selection(**given: Any) -> None:
        from scenarios.readers.series import selection_and_load

        keys = {option.name: given.pop(option.name) for options in added.values() for option in options}
        for key in keys.keys() & {"where", "load_where"}:
            keys[key] = pairs("--" + key.replace("_", "-"), keys[key]) or None
        selection, load = selection_and_load(**keys)
        command(**given, selection=selection, **({"load": load} if "load" in own else {}))

    with_selection.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_selection.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_selection


def _selection_options() -> list[inspect.Parameter]:
    return [_option(key, *about) for key, about in _OPTIONS.items()]


def _load_options() -> list[inspect.Parameter]:
    files = _option("load", list[Path], "FILE", LOAD, "A file of load, if it is not in FILE. May be repeated.")
    return [files] + [
        _option(f"load_{key}", kind, word, LOAD, _LOAD_HELP.get(key, ""))
        for key, (kind, word, _, _) in _OPTIONS.items()
        if key not in (*_DAYS, "tz")
    ]


def _option(key: str, kind: Any, word: str, panel: str, text: str) -> inspect.Parameter:
    flag = _DAYS.get(key, "--" + key.replace("_", "-"))
    option = Option(flag, metavar=word or None, help=text, rich_help_panel=panel, hidden=not text)
    annotation = Annotated[kind | None, option]
    return inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
