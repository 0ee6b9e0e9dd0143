"""The one place where the media's errors become HTTP's."""

import contextlib
from collections.abc import Iterator

import mxl
from nmos import ApiError

_CLIENT_FAULTS = (mxl.FlowIncompatible, mxl.FlowInUse, mxl.FlowDamaged)


@contextlib.contextmanager
def refusals() -> Iterator[None]:
    try:
        yield
    except mxl.MxlError as error:
        raise ApiError(400 if isinstance(error, _CLIENT_FAULTS) else 500, str(error)) from error
