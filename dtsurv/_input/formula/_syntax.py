"""Take the text of a formula apart."""

from __future__ import annotations

import ast

import patsy

from ..._errors import DataError


def split_formula(formula: str) -> tuple[str, str]:
    """The text on the two sides of ``~``."""
    response, tilde, terms = formula.partition("~") if isinstance(formula, str) else ("", "", "")
    if not (tilde and response.strip() and terms.strip()):
        raise ValueError(f'formula must look like "x ~ 1" or "x ~ z", not {formula!r}')
    return response.strip(), terms.strip()


def parse_terms(terms: str, keep_intercept: bool = False) -> list[patsy.Term]:
    """The terms on the right of a formula."""
    try:
        parsed = patsy.ModelDesc.from_formula(terms).rhs_termlist
    except (patsy.PatsyError, SyntaxError) as error:
        raise DataError(
            f"cannot read the formula's terms {terms!r}: {getattr(error, 'message', error)}. "
            'Write a column name with spaces or symbols as Q("name").'
        ) from None
    return [term for term in parsed if term.factors or keep_intercept]


def split_response(response: str) -> list[str]:
    """The parts of ``left + right``, or else the response whole."""
    try:
        tree = ast.parse(response, mode="eval").body
    except SyntaxError:
        return [response]
    match tree:
        case ast.BinOp(left, ast.Add(), right) if not isinstance(right, ast.Constant):
            return [ast.unparse(left), ast.unparse(right)]
    return [response]


def names_in(code: str) -> list[str]:
    """The variables that an expression reads, also through Q()."""
    names = []
    for node in ast.walk(parse_term(code)):
        match node:
            case ast.Name(name) | ast.Call(ast.Name("Q"), [ast.Constant(str(name))]):
                names.append(name)
    return names


def parse_term(code: str) -> ast.expr:
    """The syntax of one term."""
    try:
        return ast.parse(code, mode="eval").body
    except SyntaxError:
        raise DataError(
            f'cannot read the term {code!r}. Write a name with spaces or symbols as Q("name").'
        ) from None
