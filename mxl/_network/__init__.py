"""Live streams over the network. Nothing here makes its caller wait for a far end.

A `Reception` receives in a thread. A `Transmission` sends from a process, since PyAV holds Python's lock while it
connects an output.
"""

from ._address import InputUrl, OutputUrl
from ._reception import Reception
from ._transmission import Transmission

__all__ = ["InputUrl", "OutputUrl", "Reception", "Transmission"]
