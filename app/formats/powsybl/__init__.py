"""PSS/E RAW, UCTE-DEF, CGMES and XIIDM, read through pypowsybl after checks of our own."""
