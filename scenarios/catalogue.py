"""The bundled scenarios and tariffs. Listing them imports nothing heavy."""

import tomllib
from collections.abc import Container
from pathlib import Path

FOLDER = Path(__file__).parent / "bundled"


def bundled() -> dict[str, Path]:
    return {path.stem: path for path in sorted(FOLDER.glob("*.toml"))}


def bundled_markets() -> dict[str, Path]:
    """Those that have a grid."""
    return {name: path for name, path in bundled().items() if not is_comparison(tomllib.loads(path.read_text("utf-8")))}


def is_comparison(keys: Container[str]) -> bool:
    """Whether a scenario with these keys at its top compares tariffs on given prices, and has no grid."""
    return "grid" not in keys and ("prices" in keys or "tariffs" in keys)


def bundled_tariffs() -> dict[str, Path]:
    return {path.stem: path for path in sorted((FOLDER / "tariffs").glob("*.toml"), key=lambda path: path.stem)}


def descriptions(files: dict[str, Path] | None = None) -> dict[str, str]:
    """Of these files, or of the bundled scenarios."""
    return {name: tomllib.loads(path.read_text("utf-8"))["description"] for name, path in (files or bundled()).items()}
