"""Time zones, as users type them and as files state them."""

from functools import cache
from zoneinfo import available_timezones

from network.errors import InputError, suggest


@cache
def _known() -> dict[str, str]:
    return {zone.lower(): zone for zone in available_timezones()}


def zone_named(name: str) -> str:
    if name.lower() not in _known():
        raise InputError(f"is not a time zone. {suggest(name, _known().values())}")
    return _known()[name.lower()]
