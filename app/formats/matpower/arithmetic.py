"""MATLAB's arithmetic on single numbers, such as `50/3` and `135/sqrt(3)` in a row of a matrix."""

import math
import re
from collections.abc import Mapping

from app.formats.matpower.values import Matrix, Value

_TOKEN = re.compile(r"(\s*+)((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?|[A-Za-z][\w.]*|[=~!]=|\S)")
_CONSTANTS = {
    "Inf": math.inf,
    "inf": math.inf,
    "NaN": math.nan,
    "nan": math.nan,
    "pi": math.pi,
    "true": 1.0,
    "false": 0.0,
}
_DEEPEST = 32


class NotArithmeticError(ValueError):
    """Code that is more than arithmetic on known numbers."""


def evaluate_row(code: str, variables: Mapping[str, Value]) -> list[float]:
    """The numbers in a row of a matrix, where `1 -2` is two of them and `1 - 2` is one."""
    return _Parser(code, variables).all_numbers(in_row=True)


def evaluate(code: str, variables: Mapping[str, Value]) -> float:
    numbers = _Parser(code, variables).all_numbers(in_row=False)
    if len(numbers) != 1:
        raise NotArithmeticError("it is not one number")
    return numbers[0]


class _Parser:
    def __init__(self, code: str, variables: Mapping[str, Value]) -> None:
        # Last first, each with whether a space stands before it.
        self._tokens = [(True, ""), *((bool(gap), text) for gap, text in _TOKEN.findall(code.strip())[::-1])]
        self._variables = variables
        self._depth = 0

    def all_numbers(self, in_row: bool) -> list[float]:
        numbers = []
        try:
            while len(self._tokens) > 1:
                numbers.append(self._comparison(in_row))
                if not self._take(",") and not self._tokens[-1][0]:
                    raise NotArithmeticError(f"`{self._tokens[-1][1]}` cannot be read here")
        except ArithmeticError:
            raise NotArithmeticError("a calculation has no finite result") from None
        return numbers

    def _take(self, *texts: str) -> str | None:
        return self._tokens.pop()[1] if self._tokens[-1][1] in texts else None

    def _comparison(self, in_row: bool) -> float:
        value = self._sum(in_row)
        if operator := self._take("==", "~=", "!="):
            return float((value == self._sum(in_row)) == (operator == "=="))
        return value

    def _sum(self, in_row: bool) -> float:
        value = self._product()
        while self._tokens[-1][1] in ("+", "-"):
            if in_row and self._tokens[-1][0] and not self._tokens[-2][0]:
                break
            value += self._product() if self._take("+", "-") == "+" else -self._product()
        return value

    def _product(self) -> float:
        value = self._signed()
        while operator := self._take("*", "/"):
            value = value * self._signed() if operator == "*" else value / self._signed()
        return value

    def _sign(self) -> float:
        sign = 1.0
        while operator := self._take("+", "-"):
            sign = -sign if operator == "-" else sign
        return sign

    def _signed(self) -> float:
        if self._take("~", "!"):
            return float(self._atom() == 0)
        sign, value = self._sign(), self._atom()
        while self._take("^"):
            value = _real(value ** (self._sign() * self._atom()))
        return sign * value

    def _atom(self) -> float:
        text = self._tokens[-1][1]
        if not text:
            raise NotArithmeticError("a number is missing")
        self._tokens.pop()
        if text == "(":
            return self._bracketed()
        if text[0] in "0123456789." and text != ".":
            return float(text.lower().replace("d", "e"))
        known = self._variables.get(text)
        if isinstance(known, Matrix) and known.values.size == 1:
            return float(known.values[0, 0])
        if known is None and text == "sqrt" and self._take("("):
            return _real(self._bracketed() ** 0.5)
        if known is None and text in _CONSTANTS:
            return _CONSTANTS[text]
        raise NotArithmeticError(
            "text stands among numbers" if text == '"' else f"`{text[:40]}` is not a number"
        )

    def _bracketed(self) -> float:
        self._depth += 1
        if self._depth > _DEEPEST:
            raise NotArithmeticError("its brackets are nested too deeply")
        value = self._comparison(in_row=False)
        if not self._take(")"):
            raise NotArithmeticError("`)` is missing")
        self._depth -= 1
        return value


def _real(value: complex) -> float:
    if value.imag:
        raise NotArithmeticError("a calculation has no real result")
    return value.real
