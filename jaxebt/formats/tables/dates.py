"""Dates in place of days. Unlike dateutil and pandas, this never guesses an order or a year cell by cell."""

import contextlib
import datetime
import re
from collections.abc import Callable, Mapping

from jaxebt.errors import InputError
from jaxebt.formats.tables.format import TableFormat, setting, start_of

_MONTHS = "january february march april may june july august september october november december"
_MONTH = {name[:size]: number for number, name in enumerate(_MONTHS.split(), 1) for size in (3, 4, 9)}
_WEEKDAY = re.compile(r"\A(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]? +")
_CLOCK = re.compile(r"[ t,]+(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? *([ap]m)? *(z|utc|[+-]\d\d:?\d\d)?\Z")
_FIELDS = re.compile(r"(\w+)[-/., ]+(\w+)(?:[-/., ]+(\w+))?\.?")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)")
_ANY_ORDER = ""
_ANY_YEAR = TableFormat(start_date="2000-01-01")
_DAY = datetime.timedelta(days=1)

Readings = dict[str, datetime.datetime]


def is_date(text: str) -> bool:
    return bool(_readings(text, _ANY_YEAR))


def from_serial(serial: float, epoch: datetime.datetime) -> str:
    """The date that a spreadsheet means by a number."""
    return (epoch + float(serial) * _DAY).isoformat()


def days(cells: Mapping[int, str], format: TableFormat, where: Callable[[int], str]) -> dict[int, float]:
    """Days since the start date, or else the earliest date. One order of day and month must fit every cell."""
    first = {text: index for index, text in reversed(list(cells.items()))}
    readings: dict[str, Readings] = {}
    orders = ["dmy", "mdy", "ymd"]
    for text in dict.fromkeys(cells.values()):
        found = readings[text] = _readings(text, format)
        if not found:
            raise InputError(f"{where(first[text])}: {_why_not(text, format)}")
        orders = [order for order in orders if order in found or _ANY_ORDER in found]
        if not orders:
            raise InputError(
                f"{where(first[text])}: '{text}' has its day and month in another order than the dates above it. "
                "Write all dates alike, best as 2024-03-31."
            )
    for text, found in readings.items():
        options = {order: found[order] for order in orders if order in found}
        if len(set(options.values())) > 1:
            choices = " or ".join(f"{date:%d %B %Y} ({setting('date_order', key)})" for key, date in options.items())
            raise InputError(f"{where(first[text])}: the date '{text}' is ambiguous. Say whether it is {choices}.")
    dates = {text: found.get(_ANY_ORDER) or found[orders[0]] for text, found in readings.items()}
    _check_not_half_converted(readings, format, lambda text: where(first[text]))
    zoned = [text for text, date in dates.items() if date.tzinfo]
    if zoned and len(zoned) < len(dates):
        raise InputError(f"{where(first[zoned[0]])}: only some dates have a time zone. Give one for all or none.")
    earliest = min(dates.values())
    start = start_of(format) or earliest
    start = start.replace(tzinfo=(start.tzinfo or earliest.tzinfo) if zoned else None)
    return {index: (dates[text] - start) / _DAY for index, text in cells.items()}


def _check_not_half_converted(readings: dict[str, Readings], format: TableFormat, where: Callable[[str], str]) -> None:
    """A spreadsheet set to another country swaps day and month where it can, and leaves the other dates as text."""
    fixed = [found[_ANY_ORDER] for found in readings.values() if _ANY_ORDER in found]
    typed = [text for text, found in readings.items() if _ANY_ORDER not in found]
    swappable = fixed and all(date.day <= 12 for date in fixed)
    if swappable and typed and not format.date_order and all(len(readings[text]) == 1 for text in typed):
        raise InputError(
            f"{where(typed[0])}: '{typed[0]}' is spelt unlike other dates, whose day and month a spreadsheet may have "
            f"swapped. If they are right, set {setting('date_order', next(iter(readings[typed[0]])))}."
        )


def _why_not(text: str, format: TableFormat) -> str:
    if format.start_date is None and is_date(text):
        return f"the date '{text}' has no year. Give the date of day 0, as in {setting('start_date', '2024-03-31')}."
    order = f" in the order '{format.date_order}'" if format.date_order else ""
    return f"'{text}' is not a date{order}. Give all times as numbers of days, or all as dates such as 2024-03-31."


def _readings(text: str, format: TableFormat) -> Readings:
    """The moments that a text can mean, by the order of day, month and year."""
    if len(text) > 60:
        return {}
    text = _WEEKDAY.sub("", text.lower())
    clock = _CLOCK.search(text)
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text[: clock.start()] if clock else text)
    match = _COMPACT.fullmatch(text) or _FIELDS.fullmatch(text)
    fields = [field for field in match.groups() if field] if match else []
    if not fields or not all(field in _MONTH or (field.isdecimal() and len(field) <= 4) for field in fields):
        return {}
    found = {}
    for key, order in _orders(fields, "-" in text, format.date_order).items():
        with contextlib.suppress(ValueError, OverflowError):
            date = _date(dict(zip(order, fields, strict=True)), start_of(format))
            found[key] = _at(date, *clock.groups()) if clock else date
    return found


def _orders(fields: list[str], hyphens: bool, chosen: str | None) -> dict[str, str]:
    named = [field in _MONTH for field in fields]
    if len(fields) == 2:
        return {_ANY_ORDER: "md" if named[0] else "dm"} if any(named) else {}
    if named[0]:
        return {_ANY_ORDER: "mdy"}
    if len(fields[0]) == 4:
        return {_ANY_ORDER: "ymd"}
    if named[1]:
        return {_ANY_ORDER: "ymd" if chosen == "ymd" else "dmy"}
    possible = [chosen] if chosen else ["dmy", "mdy", "ymd"] if hyphens else ["dmy", "mdy"]
    return {order: order for order in possible}


def _date(fields: dict[str, str], start: datetime.datetime | None) -> datetime.datetime:
    month, day = _MONTH.get(fields["m"]) or int(fields["m"]), int(fields["d"])
    if "y" in fields:
        year = datetime.datetime.strptime(fields["y"], "%y" if len(fields["y"]) == 2 else "%Y").year
        return datetime.datetime(year, month, day)
    if start is None:
        raise ValueError("no year")
    # Samples from just before day 0 should not land a year later.
    opening = start - 31 * _DAY
    return datetime.datetime(opening.year + ((month, day) < (opening.month, opening.day)), month, day)


def _at(date: datetime.datetime, hour: str, minute: str, second: str, half: str, zone: str) -> datetime.datetime:
    hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    tzinfo = datetime.datetime.strptime("Z" if zone in ("z", "utc") else zone, "%z").tzinfo if zone else None
    return date.replace(hour=hours, minute=int(minute), tzinfo=tzinfo) + datetime.timedelta(seconds=float(second or 0))
