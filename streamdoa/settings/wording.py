"""Messages name flags. A caller of the library has arguments, so for it they are reworded."""

import logging
import re
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager

from streamdoa.errors import InputError
from streamdoa.logs import log

_NUMBER, _WORDS = r"-?\d+(?:\.\d+)?", "rows|columns|pairs|blocks|none|auto|array|channel"
# A flag, and perhaps its value: numbers, or one of the few words that a setting takes.
_FLAG = re.compile(
    rf"(?<![\w/-])--([a-z][a-z-]*[a-z])(?:[= ]({_NUMBER}(?:,{_NUMBER})*|{_WORDS})\b)?"
)


@contextmanager
def naming_arguments(names: Collection[str]) -> Iterator[Callable[[str], str]]:
    """Rewords this thread's log and errors meanwhile, and gives the function that does it."""
    caller = threading.get_ident()

    def as_argument(flag: re.Match[str]) -> str:
        name, value = flag[1].replace("-", "_"), flag[2]
        if name not in names:
            return flag[0]
        if value is None:
            return name
        if value.isalpha():
            return f"{name}={value!r}"
        return f"{name}=({value})" if "," in value else f"{name}={value}"

    def reworded(text: str) -> str:
        return _FLAG.sub(as_argument, text)

    def reword(record: logging.LogRecord) -> bool:
        if record.thread == caller:
            record.msg, record.args = reworded(record.getMessage()), None
        return True

    log.addFilter(reword)
    try:
        yield reworded
    except InputError as error:
        raise InputError(reworded(str(error))) from None
    finally:
        log.removeFilter(reword)
