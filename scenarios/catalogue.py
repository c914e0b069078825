"""The bundled scenarios and tariffs. Listing them imports nothing heavy."""

import tomllib
from pathlib import Path

FOLDER = Path(__file__).parent / "bundled"


def bundled() -> dict[str, Path]:
    return {path.stem: path for path in sorted(FOLDER.glob("*.toml"))}


def bundled_tariffs() -> dict[str, Path]:
    return {path.stem: path for path in sorted((FOLDER / "tariffs").glob("*.toml"), key=lambda path: path.stem)}


def descriptions(files: dict[str, Path] | None = None) -> dict[str, str]:
    """Of these files, or of the bundled scenarios."""
    return {name: tomllib.loads(path.read_text("utf-8"))["description"] for name, path in (files or bundled()).items()}
