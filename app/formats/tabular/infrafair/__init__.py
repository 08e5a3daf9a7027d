"""InfraFair's workbooks."""
