"""Text to `Formula`, by recursive descent. Nothing in the text is ever run as code.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = ("+" | "-") signed | atom ["^" signed]
atom    = number | name | function "(" sum {"," sum} ")" | "(" sum ")"
"""

import difflib
import math
import operator
import re
from collections.abc import Callable, Mapping
from functools import reduce
from typing import NamedTuple, NoReturn

from densiq.base import checks
from densiq.base.errors import InputError
from densiq.formulas import formula
from densiq.formulas.formula import EPSILON, ONE, TIME, ZERO, Formula, as_formula, dot
from densiq.formulas.opcodes import Operation

# Room for a weighted sum of several hundred assets, and a bound on the work of reading and differentiating.
MAX_LENGTH = 20_000
MAX_TOKENS = 4_000
# Each level takes up to six of Python's thousand stack frames.
MAX_DEPTH = 50
MAX_NAME_LENGTH = 64
_EXCERPT_REACH = 15

_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{_NAME.pattern})|(?P<mark>\*\*|[^ \t\r\n])"
)


class _Function(NamedTuple):
    on_numbers: Callable[..., float]
    on_formulas: Callable[..., Formula]


_SMOOTH = {
    "exp": _Function(math.exp, formula.exp),
    "log": _Function(math.log, formula.log),
    "sqrt": _Function(math.sqrt, formula.sqrt),
}
_KINKED = {
    "max": _Function(max, lambda *operands: reduce(formula.maximum, operands)),
    "min": _Function(min, lambda *operands: reduce(formula.minimum, operands)),
    "step": _Function(lambda value: float(value >= 0), formula.step),
}
_FUNCTIONS = _SMOOTH | _KINKED
_OPERATIONS = _FUNCTIONS | {
    "*": _Function(operator.mul, operator.mul),
    "/": _Function(operator.truediv, operator.truediv),
    "^": _Function(math.pow, operator.pow),
}
_RESERVED = (TIME.name, EPSILON.name, *_FUNCTIONS)
_HINTS = {
    "**": "write ^ for a power",
    "pow": "write x^y",
    "ln": "write log, which is the natural logarithm",
    "abs": "write max(x, -x)",
    "e": "write exp(1)",
    "pi": "write its value",
    "%": "write 0.05 for 5%",
    ",": "write decimals with a point, and no mark between thousands",
    ")": "it has no ( to match",
    **dict.fromkeys("[]{}", "use round brackets"),
    **dict.fromkeys("<>=", "a payoff or driver can write step(x - y) for x >= y"),
}


def parse(text: str, *, field: str, names: Mapping[str, Formula], kinks: bool = False) -> Formula:
    """The formula that `text` writes in `names` and the time `t`. `kinks` admits max, min and step."""
    checks.instance(field, text, str, "a formula, as text")
    if len(text) > MAX_LENGTH:
        raise InputError(field, f"must have at most {MAX_LENGTH:,} characters, got {len(text):,}")
    tokens = [_Token(match.lastgroup, match[0], match.start()) for match in _TOKEN.finditer(text)]
    if len(tokens) > MAX_TOKENS:
        rule = f"must have at most {MAX_TOKENS:,} numbers, names and signs, got {len(tokens):,}"
        raise InputError(field, rule)
    return _Parser(text, tokens, field, names, kinks).whole()


def check_name(field: str, name: str) -> None:
    """Refuse a name for a state, parameter or noise that a formula could not use."""
    if len(name) > MAX_NAME_LENGTH or not _NAME.fullmatch(name):
        rule = f"1 to {MAX_NAME_LENGTH} ASCII letters, digits and underscores, with no digit first"
        raise InputError(field, f"must use names of {rule}, got {name!a:.80}")
    if name in _RESERVED:
        raise InputError(field, f"must not use the reserved names {', '.join(_RESERVED)}, got {name!r}")


class _Token(NamedTuple):
    kind: str | None
    text: str
    start: int


class _Parser:
    def __init__(
        self, text: str, tokens: list[_Token], field: str, names: Mapping[str, Formula], kinks: bool
    ) -> None:
        self._text, self._field, self._names = text, field, names
        self._functions = _FUNCTIONS if kinks else _SMOOTH
        self._waiting = [_Token(None, "", len(text)), *reversed(tokens)]
        self._depth = 0

    def whole(self) -> Formula:
        result = self._sum()
        self._close("", "an operator or the end")
        return result

    def _take(self, *marks: str) -> _Token | None:
        return self._waiting.pop() if self._waiting[-1].text in marks else None

    def _sum(self) -> Formula:
        first = self._waiting[-1]
        terms = [(ONE, self._product())]
        while sign := self._take("+", "-"):
            terms.append((ONE if sign.text == "+" else as_formula(-1), self._product()))
        if len(terms) == 1:
            return terms[0][1]
        total = dot(terms)
        if not all(math.isfinite(part.value) for part in (total, *total.operands)):
            self._fail(first, "must stay finite, but a sum overflows")
        return total

    def _product(self) -> Formula:
        result = self._signed()
        while mark := self._take("*", "/"):
            factor = self._signed()
            if mark.text == "/" and factor is ZERO:
                self._fail(mark, "must not divide by zero, but does")
            result = self._apply(mark, result, factor)
        return result

    def _signed(self) -> Formula:
        if self._depth > MAX_DEPTH:
            self._fail(self._waiting[-1], f"must nest at most {MAX_DEPTH} deep, but goes deeper")
        self._depth += 1
        if sign := self._take("+", "-"):
            result = self._signed() if sign.text == "+" else -self._signed()
        else:
            result = self._atom()
            if mark := self._take("^"):
                result = self._apply(mark, result, self._signed())
        self._depth -= 1
        return result

    def _atom(self) -> Formula:
        token = self._waiting.pop()
        if token.kind == "number":
            return self._number(token)
        if token.text in _FUNCTIONS:
            return self._call(token)
        if token.kind == "name":
            return self._name(token)
        if token.text != "(":
            self._unexpected(token, "a number, a name or (", "" if token.text in ")," else None)
        result = self._sum()
        self._close(")", "an operator or )")
        return result

    def _number(self, token: _Token) -> Formula:
        value = float(token.text)
        if math.isinf(value):
            self._fail(token, "must keep numbers under 1.8e308, but one overflows")
        if value == 0 and token.text.lower().partition("e")[0].strip("0."):
            self._fail(token, "must keep numbers over 5e-324, but one rounds to zero", "write 0")
        return as_formula(value)

    def _name(self, token: _Token) -> Formula:
        if token.text not in self._names and token.text != TIME.name:
            self._unknown(token)
        return self._names.get(token.text, TIME)

    def _unknown(self, token: _Token) -> NoReturn:
        called = self._waiting[-1].text == "("
        choices = [*self._functions] if called else [*self._names, TIME.name]
        by_lower = {choice.lower(): choice for choice in choices}
        close = difflib.get_close_matches(token.text[:MAX_NAME_LENGTH].lower(), by_lower, n=1)
        listed = ", ".join(choices[:10]) + (", ..." if len(choices) > 10 else "")
        hint = f"did you mean {by_lower[close[0]]}?" if close else f"use one of {listed}"
        if not close and not called and (token.text == "V" or token.text.startswith("Z_")):
            hint += "; V and Z_<noise> are for a backward equation's driver, drift and diffusion"
        rule = f"must use known {'functions' if called else 'names'}, got {token.text!r:.70}"
        self._fail(token, rule, _HINTS.get(token.text, hint))

    def _call(self, token: _Token) -> Formula:
        if token.text not in self._functions:
            hint = "max, min and step are for payoffs and drivers only: use a floor, or a piecewise parameter"
            self._fail(token, f"must be smooth, got {token.text}", hint)
        if not self._take("("):
            self._unexpected(self._waiting[-1], f"( after {token.text}", f"write {token.text}(x)")
        arguments = [self._sum()]
        while self._take(","):
            arguments.append(self._sum())
        self._close(")", "an operator, a comma or )")
        takes_many = token.text in ("max", "min")
        if takes_many != (len(arguments) > 1):
            count = "two or more arguments" if takes_many else "one argument"
            self._fail(token, f"must give {token.text} {count}, got {len(arguments)}")
        return self._apply(token, *arguments)

    def _apply(self, token: _Token, *operands: Formula) -> Formula:
        """Apply a function or operator, at once if its operands are all numbers."""
        function = _OPERATIONS[token.text]
        if any(operand.operation is not Operation.NUMBER for operand in operands):
            return function.on_formulas(*operands)
        values = [operand.value for operand in operands]
        try:
            value = function.on_numbers(*values)
        except OverflowError:
            value = math.inf
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            shown = [f"({number:g})" if number < 0 else f"{number:g}" for number in values]
            written = f" {token.text} ".join(shown) if shown[1:] else f"{token.text}({values[0]:g})"
            outcome = "overflows" if math.isinf(value) else "is undefined"
            self._fail(token, f"must be real and finite, but {written} {outcome}")
        return as_formula(value)

    def _close(self, mark: str, expected: str) -> None:
        if not self._take(mark):
            token = self._waiting[-1]
            juxtaposed = token.kind in ("number", "name") or token.text == "("
            self._unexpected(token, expected, "write * to multiply, as in 2 * x" if juxtaposed else None)

    def _unexpected(self, token: _Token, expected: str, hint: str | None) -> NoReturn:
        """Without a `hint`, give the usual one for the token."""
        if hint is None:
            hint = _HINTS.get(token.text, "") if token.text.isascii() else "use ASCII characters only"
        found = f"{token.text!a:.70}" if token.text else "the end"
        self._fail(token, f"must have {expected}, got {found}", hint)

    def _fail(self, token: _Token, rule: str, hint: str = "") -> NoReturn:
        low, high = max(token.start - _EXCERPT_REACH, 0), token.start + _EXCERPT_REACH
        excerpt = ("..." if low else "") + self._text[low:high] + ("..." if self._text[high:] else "")
        place = f"at column {token.start + 1} of {excerpt!a}"
        raise InputError(self._field, f"{rule} {place}; {hint}" if hint else f"{rule} {place}")
