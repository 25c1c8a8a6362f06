"""Reading YAML into plain data, within limits, and without YAML 1.1's silent guesses."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml

from ncmcmove.core.errors import NCMCError, suggest
from ncmcmove.core.settings import KeyPath, SettingsError, plain_key
from ncmcmove.core.text import read_text

LARGEST = 2**20  # bytes
DEEPEST = 20
MOST_VALUES = 200_000  # with aliases expanded
LONGEST_NUMBER = 100  # characters

_BaseLoader: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_QUOTE = 'Put selections in quotes, as in ":LIG@C9".'
_TOO_DEEP = f"it is nested deeper than the limit of {DEEPEST} levels."
_MERGE = "tag:yaml.org,2002:merge"
_TYPOGRAPHIC_QUOTES = "\u2018\u2019\u201c\u201d\u201e"


class Document:
    """`data` is the text's content. It knows the line of each value, so that messages can name it."""

    def __init__(self, text: str, name: str) -> None:
        self.name, self._lines, self._count = name, dict[KeyPath, int](), 0
        text = text.replace("\N{NO-BREAK SPACE}", " ")
        if tab := re.search(r"^ *\t[ \t]*[^\s#]", text, re.MULTILINE):
            raise self._error(
                text.count("\n", 0, tab.start()),
                "it is indented with a tab, whose width is ambiguous. Use spaces.",
            )
        text = re.sub(r"^[ \t]+(?=#|$)", "", text, flags=re.MULTILINE)
        try:
            self._check_depth(text)
            roots = [root for root in yaml.compose_all(text, _BaseLoader) if root.value != ""]
            if len(roots) > 1:
                raise self._error(
                    roots[1].start_mark.line, "a second YAML document starts here. Keep one run in a file."
                )
            self._scalars = yaml.constructor.SafeConstructor()
            self.data = self._build(roots[0], ()) if roots else None
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line if error.problem_mark else 0
            if "nesting depth" in str(error.problem):  # the parser's own limit, met while it looks ahead
                raise self._error(line, _TOO_DEEP) from error
            raise self._error(line, f"not valid YAML: {error.problem}. {_QUOTE}") from error
        except (yaml.YAMLError, ValueError) as error:
            raise NCMCError(f"{name} is not a YAML text file: {error}") from error

    @classmethod
    def read(cls, path: Path) -> "Document":
        try:
            return cls(read_text(path, "run", LARGEST), str(path))
        except FileNotFoundError:
            neighbours = [file.name for file in path.parent.glob("*.y*ml")]
            raise NCMCError(f"There is no run file {path}.{suggest(path.name, neighbours)}") from None
        except OSError as error:
            raise NCMCError(f"Cannot read the run file {path}: {error.strerror}.") from error

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Adds the file and the line to complaints about settings."""
        try:
            yield
        except SettingsError as error:
            raise NCMCError(
                "\n".join(f"{self.place(problem.path)}: {problem}" for problem in error.problems)
            ) from None

    def place(self, path: KeyPath) -> str:
        path = tuple(key if isinstance(key, int) else plain_key(key) for key in path)
        known = (self._lines.get(path[:length]) for length in range(len(path), 0, -1))
        line = next((line for line in known if line is not None), None)
        return self.name if line is None else f"{self.name}, line {line + 1}"

    def _error(self, line: int, cause: str) -> NCMCError:
        return NCMCError(f"{self.name}, line {line + 1}: {cause}")

    def _check_depth(self, text: str) -> None:
        """On the stream of events, since composing the tree recurses."""
        depth = 0
        for count, event in enumerate(yaml.parse(text, _BaseLoader)):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            self._check_size(event, depth, count // 2)

    def _check_size(self, where: Any, depth: int, count: int) -> None:
        if depth > DEEPEST:
            raise self._error(where.start_mark.line, _TOO_DEEP)
        if count > MOST_VALUES:
            raise self._error(
                where.start_mark.line,
                f"with its aliases expanded, it passes the limit of {MOST_VALUES} values.",
            )

    def _build(self, node: yaml.Node, path: KeyPath, depth: int = 0) -> Any:
        self._count += 1
        self._check_size(node, depth, self._count)
        self._lines.setdefault(path, node.start_mark.line)
        if isinstance(node, yaml.SequenceNode):
            return [self._build(item, (*path, k), depth + 1) for k, item in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, path, depth)
        return self._scalar(node)

    def _mapping(self, node: yaml.MappingNode, path: KeyPath, depth: int) -> dict[str, Any]:
        merged, own, lines = dict[str, Any](), {}, dict[str, int]()
        for key, value in node.value:
            line = key.start_mark.line
            if key.tag == _MERGE:
                for source in reversed(value.value if isinstance(value, yaml.SequenceNode) else [value]):
                    if not isinstance(source, yaml.MappingNode):
                        raise self._error(line, "<< needs keys with values to merge.")
                    merged |= self._build(source, path, depth + 1)
                continue
            if not isinstance(key, yaml.ScalarNode) or not key.value:
                raise self._error(line, f"YAML found no name for a key here. {_QUOTE}")
            if (
                node.flow_style
                and value.value == ""
                and not value.style
                and key.end_mark.index == value.start_mark.index
            ):
                raise self._error(
                    line, f"YAML ended a value at a comma, and read {key.value!r} as a key. {_QUOTE}"
                )
            name = plain_key(key.value)
            if name in lines:
                raise self._error(
                    line, f"the key {key.value!r} is given twice; it is on line {lines[name] + 1} too."
                )
            lines[name] = self._lines[*path, name] = line
            own[key.value] = self._build(value, (*path, name), depth + 1)
        return {key: value for key, value in merged.items() if plain_key(key) not in lines} | own

    def _scalar(self, node: Any) -> Any:
        text, kind, line = node.value, node.tag.removeprefix("tag:yaml.org,2002:"), node.start_mark.line
        if kind not in ("str", "int", "float", "bool", "null", "timestamp", "value"):
            raise self._error(line, f"not valid YAML here: {node.tag!r} was read as a tag. {_QUOTE}")
        if not node.style and text[:1] and text[0] in _TYPOGRAPHIC_QUOTES:
            raise self._error(line, f"{text} has typographic quotes. Use plain ones.")
        if kind in ("str", "timestamp", "value") or (
            kind in ("int", "float") and (":" in text or len(text) > LONGEST_NUMBER)
        ):
            return text  # not a date, and not base 60
        if kind == "int" and re.fullmatch(r"[-+]?0\d+", text):
            return int(text)  # not octal
        return self._scalars.construct_object(node)
