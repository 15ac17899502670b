"""The text of a formula, read as R reads it.

Formulaic takes the terms as R does, but runs each call as Python, where `^` is not a power and `&`
binds more tightly than `>`. So the calls are taken out of the text, respelled for Python's parser,
and translated by `r_operators` and `r_functions`.
"""

from __future__ import annotations

import ast
import keyword
import re
import warnings
from collections.abc import Container
from dataclasses import dataclass
from typing import Any

from .._base.errors import DataError, show
from .._data.covariates import Covariates
from .r_functions import Translator, is_r_function
from .r_operators import unreadable

_TOKEN = re.compile(
    r"""\s+ | "(?:\\.|[^"\\])*" | '(?:\\.|[^'\\])*' | `[^`]*` | %(?:in|/)?% | \*\* | [<>=!]=
    | &&? | \|\|? | \.?\d[\d.]*[eE][+-]\d+ | [\w.]+ | .""",
    re.VERBOSE | re.DOTALL,
)
_NAME = re.compile(r"\.?[^\W\d][\w.]*")
_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?L?")
_OPENING, _CLOSING = ("(", "[", "{"), (")", "]", "}")
_COMPARISONS = {"<", ">", "<=", ">=", "==", "!="}
_NEEDS_I = {*_COMPARISONS, "!", "&", "&&", "%%", "%/%"}
_POWERS = ("^", "**")

# Python's `and`, `or` and `not` have the precedence of R's operators. For R's %op% it has none.
_RESPELLED = {
    "^": "**",
    "!": " not ",
    **dict.fromkeys(("&", "&&"), " and "),
    **dict.fromkeys(("|", "||"), " or "),
    "%%": " @ r_modulo @ ",
    "%/%": " @ r_quotient @ ",
    "%in%": " @ r_among @ ",
}


@dataclass(frozen=True)
class Terms:
    parsed: Any  # formulaic's list of terms
    variables: tuple[str, ...]
    spellings: dict[str, str]  # by translated factor, the name that its columns take


def read_terms(text: str, table: Covariates, formulaic: Any) -> Terms:
    from formulaic.parser.types import Factor, Term

    translator, spellings, pieces = Translator(table), dict[str, str](), list[str]()
    prefix = "factor" + "_" * (1 + max(map(len, re.findall("_+", text + "".join(table) + "_"))))
    tokens = _TOKEN.findall(text)
    _refuse_response(tokens)
    for piece in _split(tokens):
        if isinstance(piece, list):
            translated = translator.factor(_parse(piece, table))
            if not translator.variables[translated] and "np." not in translated:  # as np.arange(n)
                raise unreadable(f"{show(''.join(piece))} does not vary with any covariate")
            spellings.setdefault(translated, _spelling("".join(piece)))
            piece = f"{prefix}{list(spellings).index(translated)}"
        pieces.append(piece)
    held_out = {f"{prefix}{k}": translated for k, translated in enumerate(spellings)}
    _refuse_arithmetic([spellings.get(held_out.get(p, ""), p) for p in pieces if p.strip()], table)
    try:
        parsed = formulaic.Formula(
            "".join(pieces), _context={"__formulaic_variables_available__": list(table)}
        )
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        cause = re.sub(r"\x1b\[[\d;]*m", "", str(error)).partition("\n")[0].rstrip(".")
        cause = re.sub(rf"{prefix}\d+", lambda found: spellings[held_out[found[0]]], cause)
        raise DataError(f"{text!r} cannot be read: {cause}", "formula") from None
    terms = [
        Term(
            Factor(held_out[f.expr], eval_method="python") if f.expr in held_out else f
            for f in term.factors
        )
        for term in parsed
    ]
    factors = [factor for term in terms for factor in term.factors]
    used = {f.expr for f in factors if f.eval_method.value == "lookup"}
    used.update(*(translator.variables.get(f.expr, ()) for f in factors))
    variables = (*(name for name in table if name in used), *sorted(used - set(table)))
    for name in used & {"C", "I", "Q", "log", "cut", "cr"}:
        if any(re.search(rf"(?<![\w.'\"]){name}\(", factor.expr) for factor in factors):
            hint = "Give the covariate another name"
            raise DataError("hides the function of that name, which is needed", name, hint=hint)
    return Terms(formulaic.Formula(terms), variables, spellings)


def _end_of_group(tokens: list[str], start: int) -> int:
    depth = 0
    for k in range(start, len(tokens)):
        depth += (tokens[k] in _OPENING) - (tokens[k] in _CLOSING)
        if not depth:
            return k + 1
    raise DataError(f"{show(''.join(tokens))} cannot be read: a bracket is left open", "formula")


def _split(tokens: list[str]) -> list[str | list[str]]:
    """The tokens, with those of each computed factor together in a list."""
    pieces, k = list[str | list[str]](), 0
    while k < len(tokens):
        token, end = tokens[k], k + 1
        gap = int("".join(tokens[end : end + 1]).isspace())
        if _NAME.fullmatch(token) and tokens[end + gap : end + gap + 1] in (["("], ["["]):
            end += gap
            while end < len(tokens) and (tokens[end] in "([" or tokens[end].startswith(".")):
                end = _end_of_group(tokens, end)
            pieces.append(tokens[k:end])
        elif token in ("(", "{"):
            end = _end_of_group(tokens, k)
            inner = tokens[k + 1 : end - 1]
            within = [] if token == "{" else _split(inner)
            if token == "{" or any(isinstance(p, str) and p in _NEEDS_I for p in within):
                pieces.append(inner)
            else:
                pieces += [token, *within, tokens[end - 1]]
        else:
            pieces.append(token)
        k = end
    return pieces


def _refuse_response(tokens: list[str]) -> None:
    depth = 0
    for k, token in enumerate(tokens):
        depth += (token in _OPENING) - (token in _CLOSING)
        if token == "~" and not depth:
            raise DataError(
                f"give the right-hand side only, such as {''.join(tokens[k + 1 :]).strip()!r}",
                "formula",
                hint="The times are in the data: for Surv(time, status), use "
                "Intervals.from_durations(time, status, covariates=...)",
            )
        if token == "$":
            raise unreadable("$ has no meaning here", "Name the covariate alone")


def _refuse_arithmetic(pieces: list[str], table: Covariates) -> None:
    """Between terms, R drops `x^2` or `x - 10` without a word, and so would formulaic."""
    for k, (before, piece, after) in enumerate(
        zip(["", *pieces], pieces, [*pieces[1:], ""], strict=False)
    ):
        if piece in ("|", "||"):
            raise unreadable(
                "give the right-hand side only, with no |",
                "For either of two conditions write I(a | b). For (1 | group), pass "
                "design=Design(psu=group) to allow for clusters",
            )
        if piece in _POWERS:
            start = k - (_end_of_group(_mirrored(pieces[:k]), 0) if before == ")" else 1)
            base = pieces[max(start, 0) : k]
            factors = {p for p in base if re.search(r"[^\W\d]", p)}
            if "." not in base and not (len(factors) > 1 and {"+", "*", "/"} & set(base)):
                shown = f"{''.join(base)}{piece}{after}"
                raise unreadable(f"{shown} is no power outside I()", f"Write I({shown})")
        twice = piece in ("*", ":") and before == after != "."
        number = _NUMBER.fullmatch(piece) and piece not in table and before not in _POWERS
        intercept = piece in ("0", "1") and not {before, after} & {"*", "/"}
        scales_a_term = ":" in (before, after)
        if twice or (number and not intercept and not scales_a_term) or piece in _NEEDS_I:
            raise unreadable(
                f"{' '.join((before, piece, after)).strip()} is no arithmetic outside I()",
                "Write it as I(x * x), I(x / 10) or I(x > 5)",
            )


def _mirrored(pieces: list[str]) -> list[str]:
    return [{"(": ")", ")": "("}.get(piece, piece) for piece in reversed(pieces)]


def _spelling(typed: str) -> str:
    """As formulaic would name the factor, where it is Python as well."""
    from formulaic.parser.algos.sanitize_tokens import sanitize_python_code

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return str(sanitize_python_code(typed))
    except SyntaxError:
        return " ".join(typed.split())


def _parse(typed: list[str], covariates: Container[str]) -> ast.expr:
    tokens = [token for token in typed if not token.isspace()]
    words, brackets = list[str](), ["("]
    for token, after in zip(tokens, [*tokens[1:], ""], strict=True):
        if token in _OPENING:
            brackets.append(token)
        elif token in _CLOSING:
            brackets = brackets[:-1] or ["("]
        word, plain = _RESPELLED.get(token, token), token.replace(".", "_")
        if token.startswith("`"):
            word = f"Q({token[1:-1]!r})"
        elif _NUMBER.fullmatch(token):
            word = token.removesuffix("L")
            if brackets[-1] == "(" and words[-1:] == [":"] and _NUMBER.fullmatch(words[-2]):
                *words, first, _ = words
                word = f"seq({first}, {word})"
        elif after == "=" or (after == "(" and is_r_function(plain)):
            word = plain + "_" * keyword.iskeyword(plain)
        elif token in covariates and after != "(" and _NAME.fullmatch(token):
            word = f"Q({token!r})" if "." in token or keyword.iskeyword(token) else token
        words.append(word)
    # Spaces are left as they were typed only where Python needs them, as between two words.
    text = "".join(
        f" {word}" if re.match(r"\w", word) and re.search(r"\w$", before) else word
        for before, word in zip(["", *words], words, strict=False)
    )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.parse(f"({text})", mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        hint = "For a choice between two values, write ifelse(condition, yes, no)"
        cause = f"{show(''.join(typed))} cannot be read"
        raise unreadable(cause, hint if "if" in tokens else None) from None
