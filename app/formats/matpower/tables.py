"""The tables of a case, checked for shape and for numbers that cannot stand where they do."""

from collections.abc import Iterator, Mapping

import numpy as np

from app.domain.errors import MAX_FAULTS, Fault, InputError, refuse
from app.formats.matpower.values import Matrix, Unreadable, Value
from app.formats.planning import fault_at

# The leading columns of each table, which every case has.
COLUMNS = {
    "baseMVA": "baseMVA",
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS",
    "gencost": "MODEL STARTUP SHUTDOWN NCOST",
    "dcline": "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1",
    "dclinecost": "MODEL STARTUP SHUTDOWN NCOST",
}
_REQUIRED = ("baseMVA", "bus", "gen", "branch")
_WHOLE = {"BUS_I", "BUS_AREA", "ZONE", "GEN_BUS", "F_BUS", "T_BUS", "NCOST"}
_CODES = {"BUS_TYPE": (1, 2, 3, 4), "MODEL": (1, 2), "BR_STATUS": (0, 1)}
_UPPER_LIMITS = {"VMAX", "QMAX", "PMAX", "RATE_A"}
_LOWER_LIMITS = {"VMIN", "QMIN", "PMIN"}
_UNREAD = {"MBASE", "RATE_B", "RATE_C", "STARTUP", "SHUTDOWN", "VF", "VT", "QMINF", "QMAXF", "QMINT", "QMAXT"}
_LARGEST_WHOLE = 2**53
# Extensions that carry power, so that the flows would be wrong without them.
_OTHER_GRIDS = {
    "dcconv": "a meshed DC grid",
    "convdc": "a meshed DC grid",
    "bus3p": "a three-phase network",
}


def checked_tables(fields: Mapping[str, Value]) -> dict[str, Matrix]:
    """Every table of `COLUMNS`; one that the case lacks has no rows."""
    faults = list(_other_grids(fields))
    tables = {}
    for name, header in COLUMNS.items():
        columns, value = header.split(), fields.get(name)
        tables[name] = Matrix(np.empty((0, len(columns))))
        if isinstance(value, Unreadable):
            faults += value.faults
        elif value is None and name in _REQUIRED:
            faults.append(Fault(f"the MATPOWER case defines no mpc.{name}"))
        elif isinstance(value, Matrix) and value.values.size:
            tables[name] = value
            faults += _table_faults(name, value, columns)
        elif value and not isinstance(value, Matrix):
            faults.append(Fault(f"mpc.{name} holds text, where numbers are expected"))
    refuse(sorted(faults, key=lambda fault: fault.line or 0))
    if tables["baseMVA"].values.size != 1:
        raise InputError(fault_at(tables["baseMVA"].line(0), "mpc.baseMVA must be one number"))
    return tables


def is_empty(value: Value) -> bool:
    return not (value.values.size if isinstance(value, Matrix) else value)


def _other_grids(fields: Mapping[str, Value]) -> Iterator[Fault]:
    for name, kind in _OTHER_GRIDS.items():
        if name in fields and not is_empty(value := fields[name]):
            line = value.faults[0].line if isinstance(value, Unreadable) else None
            line = value.line(0) if isinstance(value, Matrix) else line
            yield fault_at(line, f"mpc.{name} describes {kind}, which is not modelled")


def _table_faults(name: str, table: Matrix, columns: list[str]) -> Iterator[Fault]:
    if (width := table.values.shape[1]) < len(columns):
        message = f"mpc.{name} has {width} columns and needs {len(columns)}: {', '.join(columns)}"
        yield fault_at(table.line(0), message)
        return
    for column, values in zip(columns, table.values.T, strict=False):
        if column in _UNREAD:
            continue
        sound, needed = np.isfinite(values), "a finite number"
        if column in _WHOLE:
            sound = (values == np.floor(values)) & (np.abs(values) < _LARGEST_WHOLE)
            needed = "a whole number"
        elif column in _CODES:
            sound, needed = np.isin(values, _CODES[column]), f"one of {_CODES[column]}"
        elif column in _UPPER_LIMITS:
            sound |= values > 0
        elif column in _LOWER_LIMITS:
            sound |= values < 0
        for row in np.flatnonzero(~sound)[: MAX_FAULTS + 1].tolist():
            message = f"mpc.{name} row {row + 1}: {column} is {values[row]:g}, and must be {needed}"
            yield fault_at(table.line(row), message)
