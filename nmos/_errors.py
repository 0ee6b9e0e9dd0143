"""The one error that the rules raise."""

from collections.abc import Mapping


class ApiError(Exception):
    """A refusal, with the HTTP status that the specification gives it."""

    def __init__(
        self, status: int, message: str, debug: str | None = None, *, headers: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(message)
        self.status, self.message, self.debug, self.headers = status, message, debug, dict(headers or {})

    def body(self) -> dict[str, object]:
        """The NMOS error body."""
        return {"code": self.status, "error": self.message, "debug": self.debug}
