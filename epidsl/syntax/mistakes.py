"""Turning a parse error into a message that says what to write instead."""

import re
import unicodedata

from lark import UnexpectedInput, UnexpectedToken

from epidsl.diagnostics import Code, Diagnostic, Place, Source, suggest

_LOOKALIKES = {
    **dict.fromkeys("−–—‐‑", "-"),
    **dict.fromkeys("→⟶➔➝⇒", "->"),
    **dict.fromkeys("“”„‘’«»'", '"'),
    **dict.fromkeys("×·⋅∗", "*"),
    "÷": "/",
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    "&": "and",
    "|": "or",
    "!": "not",
}

N_HINT = "N is built in; set the population outside any block, as in 'population = 100000'"

_BLOCK = re.compile(r"\b(parameters|transitions|initial|events|run|outputs|measures|fit)\s*\{")
_STATEMENT = re.compile(
    rf'\s*({_BLOCK.pattern}|population\b|model\s+"|'
    r"(time|mixing|compartments|groups|dead|infected|infections|let|network|layer)\s+\w)"
)

# Habits from other tools and from print, each known by the look of the faulty line.
_HABITS = (
    (
        r"\bd\w+\s*/\s*dt\b|\bderiv\(|^\s*\w+'\s*=",
        "write transitions, as in 'S -> I by I at beta', or the right side as 'none -> S flow ...'",
    ),
    (r"^\s*//", "a comment starts with '#'"),
    (r"=>|-->", "the arrow is '->'"),
    (r"<-\s", "give a value with '='"),
    (r"=\s*-?\d+,\d+\s*($|[;}\"#])", "write decimals with a point, and thousands as 10_000"),
    (r"\w\[\s*\d[^\]]*\]", 'quote a label that is not a name, as in I["20-24"]'),
    (r"^\s*groups\b.*[:,]\s*\d", 'quote a label that is not a name, as in "20-24"'),
    (r"[<>]=?[^<>:]*\s[<>]=?\s(?!.*\b(and|or)\b)(?<!->\s)", "join comparisons with 'and'"),
    (r"\{.*=.*,\s*\w+\s*=", "separate statements with ';' or a new line"),
    (r"(?<![\w.])\d+(\.\d+)?[^\W\deE_]", "write '*' between a number and a name"),
)

_SPELLINGS = {
    "NAME": "a name",
    "NUMBER": "a number",
    "STRING": "quoted text",
    "_NEWLINE": "the end of the line",
    "LBRACE": "'{'",
    "RBRACE": "'}'",
    "RPAR": "')'",
    "RSQB": "']'",
    "COLON": "':'",
    "COMMA": "','",
    "EQUAL": "'='",
    "AT": "'at'",
    "BY": "'by'",
    "FLOW": "'flow'",
    "STAGES": "'stages'",
    "FROM": "'from'",
    "TO": "'to'",
    "EVERY": "'every'",
    "WHEN": "'when'",
    "CONTACT": "'contact'",
    "MIGRATE": "'migrate'",
    "COMMUTE": "'commute'",
    "_ARROW": "'->'",
}


def describe_mistake(fault: UnexpectedInput, source: Source) -> Diagnostic:
    line = min(max(fault.line, 1), len(source.lines))
    column = max(fault.column, 1)
    if isinstance(fault, UnexpectedToken):
        found, expected = str(fault.token), set(fault.accepts or fault.expected)
    else:
        found, expected = source.lines[line - 1][column - 1 : column], set()
    place = Place(source, line, column, len(found))
    if unclosed := _unclosed_block(place):
        return unclosed
    if not found:
        hint = "close the open bracket, or finish the statement"
        return Diagnostic(Code.SYNTAX, "the file ends too soon", place, hint)
    return Diagnostic(
        Code.SYNTAX, f"unexpected {_show(found)}", place, _hint(place, found, expected)
    )


def code_of(line: str) -> str:
    """A line without its comment, and with its strings blanked."""
    return re.sub(r'"[^"]*"|#.*', lambda found: " " * len(found[0]), line)


def _unclosed_block(fault: Place) -> Diagnostic | None:
    """The block that is still open where the next statement starts, or where the file ends."""
    source, is_at_end = fault.source, fault.length == 0
    if not (is_at_end or _STATEMENT.match(source.lines[fault.line - 1])):
        return None
    lines = [code_of(line) for line in source.lines]
    for number in range(len(lines) if is_at_end else fault.line - 1, 0, -1):
        for opening in reversed(list(_BLOCK.finditer(lines[number - 1]))):
            rest = "\n".join([lines[number - 1][opening.end() :], *lines[number:]])
            body = _BLOCK.split(rest)[0]
            if body.count("}") > body.count("{") or body.count("(") != body.count(")"):
                return None
            place = Place(source, number, opening.start() + 1, len(opening[0]))
            message = f"this '{opening[1]}' block is never closed"
            return Diagnostic(Code.SYNTAX, message, place, "add '}' after its last statement")
    return None


def _show(found: str) -> str:
    if found == "\n":
        return "end of line"
    if not found.isprintable():
        return f"character {unicodedata.name(found[0], repr(found))}"
    return f"'{found[:40]}'"


def _hint(place: Place, found: str, expected: set[str]) -> str:
    code = place.source.lines[place.line - 1].split("#")[0]
    for pattern, advice in _HABITS:
        if re.search(pattern, code[:500]):
            return advice
    if found in _LOOKALIKES:
        return f"write {_LOOKALIKES[found]} instead"
    if found == '"':
        return "close the quotes on the same line"
    if "COMPARTMENTS" in expected and found == "N":
        return N_HINT
    if "COMPARTMENTS" in expected:
        keywords = [name.lower() for name in expected if name not in _SPELLINGS]
        return suggest(found, keywords, "a statement starts with a word such as 'parameters'")
    if {"AT", "FLOW", "BY"} <= expected:
        return "a transition needs 'at RATE', 'by WHO at RATE' or 'flow TOTAL'"
    if {"NUMBER", "LPAR"} <= expected:
        return "expected a value"
    options = [spelling for name, spelling in _SPELLINGS.items() if name in expected]
    if "STAR" in expected:
        options = ["an operator", *options[:3]]
    return "expected " + " or ".join(options[:4]) if options else "remove it"
