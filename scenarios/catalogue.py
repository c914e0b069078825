"""The bundled scenarios. Listing them imports nothing heavy."""

import tomllib
from pathlib import Path

FOLDER = Path(__file__).parent / "bundled"


def bundled() -> dict[str, Path]:
    return {path.stem: path for path in sorted(FOLDER.glob("*.toml"))}


def descriptions() -> dict[str, str]:
    return {name: tomllib.loads(path.read_text("utf-8"))["description"] for name, path in bundled().items()}
