from tests.services.operations.chain_support import backup, file

__all__ = ["backup", "file"]
