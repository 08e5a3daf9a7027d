"""The grid's work on a block of periods at once. Arrays are periods × elements, or one row that holds in them all."""
