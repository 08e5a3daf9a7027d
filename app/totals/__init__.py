"""What a run adds up as it goes: the money, and the figures that its report and its bills' breakdowns show."""
