"""The trade study."""
