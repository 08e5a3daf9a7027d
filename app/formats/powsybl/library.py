"""The one place where pypowsybl is called to load a file."""

import io
import logging
import re
import tempfile
import threading
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from app.domain.errors import Fault, InputError
from app.formats.planning import Remark, fault_at
from app.formats.powsybl.source import CGMES_NEEDS, Source

_TITLES = {"psse": "PSS/E RAW", "ucte": "UCTE-DEF", "cgmes": "CGMES", "xiidm": "XIIDM"}
_NOISE = re.compile(
    r"PSS/E Validation|'opf' extra|default region does not|Blank is not allowed"
    r"|(?:cannot be negative|or equal to zero) \(0\.0 "
)
_BAD_NUMBER = re.compile(r'For input string: "([^"]+)"')
_JAVA_CLASS = re.compile(r"\b(?:[a-z]\w*\.)+\w*(?:Exception|Error)\b:? ?")
_MOST_MESSAGES = 1000
_LONGEST_MESSAGE = 200
_LIBRARY_NOTES = Remark("importer_notes", "PowSyBl, which read the file, noted")
# The library has one log for the whole process.
_ONE_AT_A_TIME = threading.Lock()


class _Messages(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.texts: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if len(self.texts) < _MOST_MESSAGES and not _NOISE.search(text := str(record.msg)):
            self.texts.append(text)


@contextmanager
def loaded(source: Source) -> Iterator[Any]:
    """The library's network. Whatever it raises, while loading or being asked, becomes an `InputError`."""
    with _ONE_AT_A_TIME, _captured_log() as messages, tempfile.TemporaryDirectory() as empty_folder:
        import pypowsybl

        pypowsybl.set_config_read(False)
        # By default a CGMES model is completed with boundary files from the server's home folder.
        parameters = {"iidm.import.cgmes.boundary-location": empty_folder}
        try:
            network = pypowsybl.network.load_from_binary_buffer(_zipped(source), parameters)
            source.draft.remark(_LIBRARY_NOTES, map(_first_line, messages))
            yield network
        except pypowsybl.PyPowsyblError as error:
            raise InputError(_fault(source, str(error), messages)) from None


@contextmanager
def _captured_log() -> Iterator[list[str]]:
    logger, handler = logging.getLogger("powsybl"), _Messages()
    level, propagate = logger.level, logger.propagate
    logger.setLevel(logging.WARNING)
    logger.propagate = False
    logger.addHandler(handler)
    try:
        yield handler.texts
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagate


def _zipped(source: Source) -> io.BytesIO:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in source.files.items():
            archive.writestr(name, content)
    return buffer


def _first_line(message: str) -> str:
    return " ".join(_JAVA_CLASS.sub("", message.partition("\n")[0]).split())[:_LONGEST_MESSAGE]


def _fault(source: Source, error: str, messages: list[str]) -> Fault:
    if number := _BAD_NUMBER.search("\n".join([error, *messages])):
        token = re.search(rf"(?<![^\s,]){re.escape(number[1])}(?![^\s,])", source.text)
        line = source.text.count("\n", 0, token.start()) + 1 if token else None
        return fault_at(line, f"'{number[1][:40]}' is not a number of the kind that its field needs")
    causes = [
        cause for message in messages for cause in re.findall(r"^Caused by: (.*)", message, re.MULTILINE)
    ]
    details = messages[-6:-1] if source.format == "psse" else []
    reasons = dict.fromkeys(filter(None, map(_first_line, [error, *causes[-1:], *details])))
    reason = "; ".join(reasons).rstrip(".") or "something that it needs is missing"
    hint = f" {CGMES_NEEDS}" if source.format == "cgmes" else ""
    return Fault(f"the {_TITLES[source.format]} file cannot be read: {reason}.{hint}")


def rows(frame: Any) -> list[dict[str, Any]]:
    """A table of the library as rows, with its index among the columns."""
    records: list[dict[str, Any]] = frame.reset_index().to_dict("records")
    return records
