"""Log what changes from one report to the next."""

from typing import Any

from streamdoa.logs import log
from streamdoa.wire.fixes import place_text


class Journal:
    def __init__(self) -> None:
        self._fixes: dict[int, dict[str, Any]] = {}
        self._causes: set[tuple[str, str]] = set()

    def note_fixes(self, fixes: list[dict[str, Any]]) -> None:
        current = {fix["id"]: fix for fix in fixes}
        for number, fix in current.items():
            if number not in self._fixes:
                log.info("new fix %d at %s", number, describe(fix))
            elif self._fixes[number]["ambiguous"] and not fix["ambiguous"]:
                log.info("fix %d is no longer ambiguous: it is at %s", number, describe(fix))
        for number in sorted(self._fixes.keys() - current.keys()):
            log.info("lost fix %d, last at %s", number, describe(self._fixes[number]))
        self._fixes = current

    def note_causes(self, causes: dict[tuple[str, str], str]) -> None:
        """Each is known by its name and by whom it concerns, since its text may keep changing."""
        for key, text in causes.items():
            if key not in self._causes:
                log.warning("%s", text)
        self._causes = set(causes)


def length_text(metres: float) -> str:
    if metres >= 10_000:
        return f"{metres / 1000:.0f} km"
    return f"{metres:.{2 if metres < 10 else 0}f} m"


def describe(fix: dict[str, Any]) -> str:
    channel = f", on {fix['frequency']:,.0f} Hz" if fix.get("frequency") else ""
    doubt = f" (ambiguous: {fix.get('reason')})" if fix["ambiguous"] else ""
    return f"{place_text(fix)}, within {length_text(fix['major_m'])}{channel}{doubt}"
