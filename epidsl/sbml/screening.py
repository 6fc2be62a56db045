"""Filtering an SBML file before libSBML parses it.

Entities and packages can name other files, so they are refused. Notes, annotations and layouts
cannot change the equations, so they are left out, and no fault in them can refuse a model.
"""

import re
from xml.parsers import expat
from xml.sax.saxutils import escape, quoteattr

from epidsl.diagnostics import Code, ModelError, Source, error

_MAX_DEPTH = 150  # libSBML recurses on the C stack
_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>'
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_WITHOUT_MATHEMATICS = ("layout", "render", "groups")
_REMARKS = ("notes", "annotation", "annotations")  # the last is Level 1's


def screened(source: Source) -> str:
    """Each element stays on its line, so that libSBML's messages point into the file."""
    return _Screen(source).copy()


class _Screen:
    def __init__(self, source: Source) -> None:
        # Expat would refuse a prefix that an annotation does not declare, if it knew namespaces.
        self._source, self._parser = source, expat.ParserCreate()
        self._packages: list[dict[str, str]] = [{}]  # by prefix, in each open element
        self._skipped = 0  # the depth within what is left out
        self._parts, self._line = [_DECLARATION], 1

    def copy(self) -> str:
        parser = self._parser
        parser.StartDoctypeDeclHandler, parser.CharacterDataHandler = self._doctype, self._text
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        try:  # the text is decoded already, whatever encoding it declares
            parser.Parse(re.sub(r"\A<\?xml[^>\n]*\?>", "", self._source.text), True)
        except expat.ExpatError as fault:
            cause = expat.ErrorString(fault.code)
            raise self._refusal(f"{self._source.name} is not XML: {cause}") from None
        return "".join(self._parts)

    def _refusal(self, message: str) -> ModelError:
        line = min(self._parser.CurrentLineNumber, len(self._source.lines))
        return error(Code.NOT_CONVERTIBLE, message, self._source.line(line))

    def _doctype(self, *_: object) -> None:
        raise self._refusal("cannot import a file with a DOCTYPE, which could refer to other files")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        prefix, _, tag = name.rpartition(":")
        if len(self._packages) == 1 and tag != "sbml":
            raise self._refusal(f"{self._source.name} is XML, but not SBML")
        packages = self._packages[-1] | _declared(attributes)
        if self._skipped or tag in _REMARKS or packages.get(prefix) in _WITHOUT_MATHEMATICS:
            self._skipped += 1
            return
        self._packages.append(packages)
        if len(self._packages) > _MAX_DEPTH:
            raise self._refusal(f"cannot import elements nested more than {_MAX_DEPTH} deep")
        used, kept = [packages.get(prefix)], []
        for key, value in attributes.items():
            owner, _, own = key.rpartition(":")
            package = packages.get(own if owner == "xmlns" else owner) if owner else None
            if package not in _WITHOUT_MATHEMATICS:
                kept.append(f" {key}={quoteattr(value)}")
                # Every package announces itself with 'required', also where it is not used.
                used += [package] * (owner != "xmlns" and own != "required")
        for package in filter(None, used):
            raise self._refusal(f"cannot import the SBML package '{package}'")
        self._write("\n" * (self._parser.CurrentLineNumber - self._line))
        self._write(f"<{name}{''.join(kept)}>")

    def _end(self, name: str) -> None:
        if self._skipped:
            self._skipped -= 1
        else:
            self._packages.pop()
            self._write(f"</{name}>")

    def _text(self, text: str) -> None:
        if not self._skipped:
            self._write(escape(text))

    def _write(self, text: str) -> None:
        self._parts.append(text)
        self._line += text.count("\n")


def _declared(attributes: dict[str, str]) -> dict[str, str]:
    """The package of each prefix that an element declares, or "" for any other namespace."""
    return {
        key.partition(":")[2]: found[1] if (found := _PACKAGE.match(uri)) else ""
        for key, uri in attributes.items()
        if key.partition(":")[0] == "xmlns"
    }
