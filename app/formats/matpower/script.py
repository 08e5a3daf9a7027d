"""The fields that a .m case file defines. Only plain assignments are followed; other code is refused."""

import re
from collections.abc import Iterator
from itertools import chain

from app.domain.errors import MAX_FAULTS, Faults, InputError, refuse
from app.formats.matpower.arithmetic import NotArithmeticError, evaluate
from app.formats.matpower.literals import read_matrix
from app.formats.matpower.statements import STRING_REFERENCE, Statement, count_lines, split_statements
from app.formats.matpower.values import Matrix, Unreadable, Value
from app.formats.planning import fault_at

_VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
_FUNCTION = re.compile(r"function\s*+(?:(?P<outputs>\w+|\[[^\]]*+\])\s*+=)?\s*+(?P<name>\w+)")
_ASSIGNMENT = re.compile(r"(?P<target>[A-Za-z]\w*+(?:\.\w+)*+)\s*+(?P<index>[({.][^=]*+|[-+*/])?=(?!=)\s*+")
_KEYWORD = re.compile(
    r"(if|elseif|else|for|parfor|while|switch|try|function|return|end(?:if|for|while|function)?)\b"
)
_WITHOUT_EFFECT = re.compile(
    r"define_constants|clc|format \w+|close all|(?:disp|fprintf|warning)\s*+\([\s\d\",]*+\)"
    r"|\[[\w\s,~]*+\]\s*+=\s*+idx_\w+|\w+\s*+=\s*+toggle_dcline\s*+\(\s*+\w+\s*+,[\s\d\"]*+\)"
)
_FRESH_START = re.compile(r"clear(?: all)?|\w+\s*+=\s*+(?:struct(?:\(\s*+\))?|\[\s*+\])")
_RUNS_TEXT = re.compile(r"\b(?:eval|evalc|evalin|feval|assignin|run)\b")
_CELL_OF_STRINGS = re.compile(r'\{(?:[\s,;]|"\d+")*+\}')
_NEVER_RUN = "Code is never run: load the case in MATPOWER and write it out with savecase"


def read_fields(text: str) -> tuple[str | None, dict[str, Value]]:
    """The case's name, and its fields by name."""
    statements, strings = split_statements(text)
    name, outputs = None, []
    if statements and (header := _FUNCTION.match(statements[0].code)):
        name, outputs = header["name"], re.findall(r"\w+", header["outputs"] or "")
        statements = statements[1:]
    script = _Script(strings, outputs[0] if len(outputs) == 1 else "mpc")
    for statement in script.reached(statements):
        script.follow(statement)
    refuse(script.faults)
    variables, prefix = script.variables, script.struct + "."
    fields = {key.removeprefix(prefix): value for key, value in variables.items() if key.startswith(prefix)}
    if fields or len(outputs) == 1:
        return name, fields
    names = zip(_VERSION_1_OUTPUTS, outputs or _VERSION_1_OUTPUTS, strict=False)
    return name, {field: variables[output] for field, output in names if output in variables}


class _Script:
    def __init__(self, strings: list[str], struct: str) -> None:
        self.struct = struct
        self.variables: dict[str, Value] = {}
        self.faults = Faults()
        self._strings = strings

    def reached(self, statements: list[Statement]) -> Iterator[Statement]:
        """The statements that MATLAB would come to, given the flags assigned so far."""
        # For each open block: whether this arm is taken, and whether a later arm still can be.
        blocks: list[tuple[bool, bool]] = []
        for statement in statements:
            found = _KEYWORD.match(statement.code)
            keyword, rest = (found[1], statement.code[found.end() :].strip()) if found else ("", "")
            live = not blocks or blocks[-1][0]
            if keyword == "function" or (keyword == "return" and live):
                return
            if keyword.startswith("end"):
                del blocks[-1:]
            elif keyword == "if" or (blocks and keyword in ("elseif", "else")):
                possible = live if keyword == "if" else blocks.pop()[1]
                taken = possible and ((keyword == "else" and not rest) or self._holds(rest, statement.line))
                blocks.append((taken, possible and not taken))
            elif keyword and keyword != "return":
                if live:
                    raise InputError(fault_at(statement.line, f"`{keyword}` is not read. {_NEVER_RUN}"))
                blocks.append((False, False))
            elif live:
                yield statement
        if blocks:
            raise InputError(fault_at(statements[-1].line, "the file ends inside an `if` that has no `end`"))

    def _holds(self, condition: str, line: int) -> bool:
        try:
            return evaluate(condition, self.variables) != 0
        except NotArithmeticError as error:
            raise InputError(fault_at(line, f"this condition is unknown: {error}. {_NEVER_RUN}")) from None

    def follow(self, statement: Statement) -> None:
        code, line = statement.code, statement.line
        if _WITHOUT_EFFECT.fullmatch(code) or (not self.variables and _FRESH_START.fullmatch(code)):
            return
        found = _ASSIGNMENT.match(code)
        if not found or found["target"] == self.struct:
            self.faults.append(fault_at(line, f"this statement may change the case. {_NEVER_RUN}"))
            return
        target, earlier = found["target"], self.variables.get(found["target"])
        if found["index"] or (earlier is not None and target.startswith(self.struct + ".")):
            faults = earlier.faults if isinstance(earlier, Unreadable) else ()
            change = fault_at(line, f"this statement changes {target}. {_NEVER_RUN}")
            value: Value = Unreadable((*faults, change)[: MAX_FAULTS + 1])
        else:
            value = self._value(target, code[found.end() :], line + count_lines(found[0]))
        if isinstance(value, Unreadable) and _RUNS_TEXT.search(code):
            self.faults.append(fault_at(line, f"this statement runs other code. {_NEVER_RUN}"))
        self.variables[target] = value

    def _value(self, target: str, code: str, line: int) -> Value:
        if code.startswith("[") and code.endswith("]"):
            return read_matrix(code[1:-1], line, self.variables, ragged=target.endswith("cost"))
        if found := STRING_REFERENCE.fullmatch(code):
            return self._strings[int(found[1])]
        if _CELL_OF_STRINGS.fullmatch(code):
            # Of a table of texts, the first column has the names.
            rows = list(filter(None, map(STRING_REFERENCE.findall, re.split(r"[;\n]", code))))
            places = (
                [row[0] for row in rows] if len({len(row) for row in rows}) == 1 < len(rows) else chain(*rows)
            )
            return [self._strings[int(place)] for place in places]
        if code in self.variables:
            return self.variables[code]
        try:
            return Matrix.scalar(evaluate(code, self.variables), line)
        except NotArithmeticError:
            return Unreadable((fault_at(line, f"{target} is calculated, not written out. {_NEVER_RUN}"),))
