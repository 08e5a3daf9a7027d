"""The arithmetic of billing, in whole minor units: coverage, differences, netting and statements."""
