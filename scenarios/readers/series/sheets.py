"""Cells of text, from a text file, a workbook or a Parquet file."""

import csv
import io
import math
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from itertools import zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from network.errors import InputError
from scenarios.readers.series.values import kind_of

MAX_COLUMNS = 20_000
MAX_CELLS = 50_000_000
SEPARATORS = {";": "semicolons", "\t": "tabs", "|": "bars", ",": "commas"}
_SAMPLE = 40


@dataclass(frozen=True, eq=False)
class Sheet:
    name: str
    """As messages name it."""
    columns: list[pa.Array]
    """Trimmed text, a cell for every line."""
    separator: str | None = None
    short: tuple[int, ...] = ()
    """The lines, from 0, with fewer cells than most."""
    unfinished: bool = False
    """The last line has no line end."""

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def place(self, line: int) -> str:
        return f"{self.name}: {'line' if self.separator else 'row'} {line + 1}"

    def rows(self, lines: Sequence[int]) -> list[list[str]]:
        wanted = pa.array(lines, pa.int64())
        return [list(row) for row in zip(*(column.take(wanted).to_pylist() for column in self.columns), strict=True)]


def text_sheet(name: str, text: str) -> Sheet:
    if re.match(r"\s*(<[?!a-zA-Z]|\{\s*\"|\[\s*[{\[]|%PDF)", text):
        raise InputError(f"{name}: is a web page, XML, JSON or PDF, not a table. Download it as CSV or Excel.")
    lines = [line[:2000] for line in text[:400_000].split("\n")[: 10 * _SAMPLE] if line.strip()][-_SAMPLE:]
    separator = max(SEPARATORS, key=lambda each: _clarity(lines, each))
    if not _clarity(lines, separator):
        if sum(bool(re.fullmatch(r'".*[,;\t].*"[,;]*', line)) for line in lines) > len(lines) / 2:
            inner = re.sub(r'(?m)^"(.*)"[,;]*$', lambda match: match[1].replace('""', '"'), text)
            return text_sheet(name, inner)
        if not any(mark in lines[-1] for mark in ";\t|"):
            spaces = "  +" if "  " in lines[-1].strip() else " +"
            text, separator = re.sub(spaces, "\t", re.sub(r"(?m)^ +", "", text)), "\t"
    if f'{separator} "' in text[:100_000]:
        text = re.sub(f'{re.escape(separator)} +"', f'{separator}"', text)
    return _split(name, text, separator)


def _cells(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator), [])
    except csv.Error:
        return line.split(separator)


def _clarity(lines: list[str], separator: str) -> int:
    """How many numbers, dates and times come apart at this separator."""
    rows = (row for line in lines if len(row := _cells(line, separator)) > 1)
    return sum(kind_of(cell.strip()) not in ("text", "missing") for row in rows for cell in row[:30])


def _split(name: str, text: str, separator: str) -> Sheet:
    """Lines of the usual width are split at speed, and the others one by one."""
    sample = text[:2_000_000].split("\n")[: 10 * _SAMPLE]
    width = Counter(len(_cells(line, separator)) for line in sample if line).most_common(1)[0][0]
    odd: dict[int, list[str]] = {}

    def keep(row: pa.csv.InvalidRow) -> str:
        odd[row.number - 1] = _cells(row.text, separator)
        return "skip"

    names = [str(place) for place in range(_within_limit(name, width))]
    try:
        table = pa.csv.read_csv(
            pa.BufferReader(text.encode()),
            pa.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 24),
            pa.csv.ParseOptions(
                delimiter=separator, newlines_in_values=True, ignore_empty_lines=False, invalid_row_handler=keep
            ),
            pa.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid as error:
        raise InputError(f"{name}: cannot be split into cells. Is a quotation mark left open?") from error
    columns = _merged(name, [column.combine_chunks() for column in table.columns], odd)
    short = tuple(line for line, cells in odd.items() if len(cells) < width)
    sheet = Sheet(name, list(map(pc.utf8_trim_whitespace, columns)), separator, short, not text.endswith("\n"))
    if len(sheet) < text.count("\n"):
        _check_quotes(sheet, separator, width)
    return sheet


def _merged(name: str, columns: list[pa.Array], odd: dict[int, list[str]]) -> list[pa.Array]:
    if not odd:
        return columns
    count, width = len(columns[0]), _within_limit(name, max(len(columns), *map(len, odd.values())))
    columns = columns + [pa.repeat("", count)] * (width - len(columns))
    order = np.argsort(np.concatenate([np.delete(np.arange(count + len(odd)), list(odd)), list(odd)]))
    extra = zip_longest(*odd.values(), [""] * width, fillvalue="")
    return [
        pa.concat_arrays([column, pa.array(cells[:-1], pa.string())]).take(order)
        for column, cells in zip(columns, extra, strict=True)
    ]


def _check_quotes(sheet: Sheet, separator: str, width: int) -> None:
    """An open quotation mark swallows the lines after it."""
    row = rf"\n(?:[^\n]*{re.escape(separator)}){{{min(max(width - 1, 1), 50)}}}"
    for column in sheet.columns:
        swallowed = pc.and_(pc.match_substring_regex(column, row), pc.match_substring_regex(column, r"\n.*\d[-/.:]\d"))
        if (line := pc.index(swallowed, True).as_py()) >= 0:
            raise InputError(f"{sheet.place(line)}: a quotation mark is opened and not closed")


def _within_limit(name: str, width: int) -> int:
    if width > MAX_COLUMNS:
        raise InputError(f"{name}: has {width:,} columns, over the limit of {MAX_COLUMNS:,}")
    return width


def workbook_sheets(name: str, raw: bytes) -> Iterator[tuple[str, bool, Sheet]]:
    """Each sheet's own name, whether it is hidden, and its cells."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    _check_extents(name, raw)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        for about in book.sheets_metadata:
            if about.typ == SheetTypeEnum.WorkSheet:
                sheet = book.get_sheet_by_name(about.name)
                _check_cells(f"{name}, sheet {about.name}", *(last + 1 for last in sheet.end or (0, 0)))
                rows = sheet.to_python(skip_empty_area=False)
                columns = [pa.array(map(_as_text, cells), pa.string()) for cells in zip(*rows, strict=True)]
                yield (
                    about.name,
                    about.visible != SheetVisibleEnum.Visible,
                    Sheet(f"{name}, sheet {about.name}", columns),
                )
    except CalamineError as error:
        raise InputError(f"{name}: cannot be opened as a workbook; it may be cut off or locked: {error}") from error


def _check_extents(name: str, raw: bytes) -> None:
    """An .xlsx sheet is held as one block, so a stray cell far out must be found before the sheet is opened."""
    with suppress(zipfile.BadZipFile, zlib.error, EOFError, RuntimeError), zipfile.ZipFile(io.BytesIO(raw)) as archive:
        for member in (each for each in archive.namelist() if re.fullmatch(r"xl/worksheets/[^/]*\.xml", each)):
            with archive.open(member) as file:
                stated = re.findall(rb'dimension ref="\w+:([A-Z]+)(\d+)"', head := file.read(4096))
                if not stated or math.prod(_extent(stated)) > MAX_CELLS:  # That also counts cells with only a format.
                    filled = re.findall(rb'c r="([A-Z]+)(\d+)"[^>/]*><[^/]', head + file.read())
                    _check_cells(name, *_extent(filled))


def _extent(cells: list[tuple[bytes, bytes]]) -> tuple[int, int]:
    """The rows and columns that it takes to hold cells such as (b"AB", b"12")."""
    letters = max({column for column, _ in cells}, key=lambda column: (len(column), column), default=b"")
    columns = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
    return max((int(row) for _, row in cells), default=0), columns


def _check_cells(name: str, rows: int, columns: int) -> None:
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"{name}: its cells reach row {rows:,} and column {columns:,}, over the limit of {MAX_CELLS:,} in a sheet. "
            "If a stray cell lies far out, delete it; Ctrl+End finds it."
        )


def _as_text(cell: object) -> str:
    if isinstance(cell, str):
        return cell.strip()
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, date) and cell.year <= 1900:  # A spreadsheet keeps 24:00 as its first day.
        clock = cell.time() if isinstance(cell, datetime) else time()
        return "24:00" if clock == time() and cell.year == 1900 else str(clock)
    if isinstance(cell, timedelta):
        return "{:02}:{:02}".format(*divmod(round(cell.total_seconds() / 60), 60))
    return str(cell)


def parquet_sheet(name: str, raw: bytes) -> Sheet:
    from pyarrow import parquet

    try:
        table = parquet.read_table(pa.BufferReader(raw))
        texts = [column.combine_chunks().cast(pa.string()).fill_null("") for column in table.columns]
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{name}: cannot be read as a Parquet table: {error}") from error
    names = ["" if title.startswith("__index_level") else title for title in table.column_names]
    return Sheet(name, [pa.concat_arrays([pa.array([title]), text]) for title, text in zip(names, texts, strict=True)])
