"""How a method ends."""

from enum import IntEnum

from .._store import Json


class Status(IntEnum):
    """NcMethodStatus, under its own names. These are not HTTP's codes, though many look alike."""

    Ok = 200
    PropertyDeprecated = 298
    MethodDeprecated = 299
    BadCommandFormat = 400
    Unauthorized = 401
    BadOid = 404
    Readonly = 405
    InvalidRequest = 406
    Conflict = 409
    BufferOverflow = 413
    IndexOutOfBounds = 414
    ParameterError = 417
    Locked = 423
    DeviceError = 500
    MethodNotImplemented = 501
    PropertyNotImplemented = 502
    NotReady = 503
    Timeout = 504


class MethodError(ValueError):
    """A method's refusal."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(message)
        self.status, self.message = status, message

    def result(self) -> Json:
        """As an NcMethodResultError."""
        return {"status": int(self.status), "errorMessage": self.message}
