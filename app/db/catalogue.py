"""Every table. Importing a module of models here puts them under the migrations' check."""

from app.db import models
from app.db.base import Base

__all__ = ["metadata", "models"]

metadata = Base.metadata
