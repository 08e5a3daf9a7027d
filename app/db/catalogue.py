"""Every table. Importing a module of models here puts them under the migrations' check."""

from app.db import backoffice_models, chain_models, dispute_models, draft_models, invoice_models, models
from app.db.base import Base

__all__ = [
    "backoffice_models",
    "chain_models",
    "dispute_models",
    "draft_models",
    "invoice_models",
    "metadata",
    "models",
]

metadata = Base.metadata
