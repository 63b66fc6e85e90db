"""XML from a stranger: no entities, no deep nesting, and names without their namespaces."""

from __future__ import annotations

from xml.etree.ElementTree import Element, TreeBuilder

from apnealab.io.readers.parsing.source import Source

MAX_BYTES = 100_000_000
MAX_DEPTH = 50
MAX_ELEMENTS = 1_000_000


class _LimitedBuilder(TreeBuilder):
    def __init__(self, source: Source) -> None:
        super().__init__()
        self._source, self._depth, self._count = source, 0, 0

    def start(self, tag: str, attrs: dict[str, str]) -> Element:
        self._depth, self._count = self._depth + 1, self._count + 1
        if self._depth > MAX_DEPTH:
            raise self._source.error(
                f"nests its XML elements more than {MAX_DEPTH} deep, which is the limit."
            )
        if self._count > MAX_ELEMENTS:
            raise self._source.error(f"has more than {MAX_ELEMENTS:,} XML elements, which is the limit.")
        return super().start(tag.rpartition("}")[2], attrs)

    def end(self, tag: str) -> Element:
        self._depth -= 1
        return super().end(tag.rpartition("}")[2])


def read_xml(source: Source) -> Element | None:
    """The root, or None for a file that is not XML."""
    if not "".join(source.first_lines).lstrip().startswith("<"):
        return None
    if source.size > MAX_BYTES:
        raise source.error(f"is larger than {MAX_BYTES // 10**6} MB, the limit for XML.")
    from defusedxml import DefusedXmlException, ElementTree

    parser = ElementTree.XMLParser(target=_LimitedBuilder(source))
    # A default value would be copied into every element.
    parser.parser.specified_attributes = True
    try:
        parser.feed("".join(source.lines()).lstrip())
        return parser.close()
    except DefusedXmlException:
        raise source.error("declares XML entities, which are not trusted.") from None
    except ElementTree.ParseError as error:
        raise source.error(f"is not well-formed XML: {error}.") from error
