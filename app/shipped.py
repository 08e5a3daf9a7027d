"""Files that come with the product."""

from pathlib import Path
from typing import Literal


def shipped(folder: Literal["alembic", "cases"]) -> Path:
    """Inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).parent
    inside = package / "_shipped" / folder
    return inside if inside.is_dir() else package.parent / folder
