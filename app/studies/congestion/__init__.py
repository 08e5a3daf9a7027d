"""The congestion study."""
