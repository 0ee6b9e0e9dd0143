"""A clock that can be stepped under a server, by libfaketime."""

import glob


class FakedClock:
    def __init__(self, folder, library):
        self._file = folder / "clock"
        self.step(0)
        self.environment = {
            "LD_PRELOAD": library,
            "FAKETIME_TIMESTAMP_FILE": str(self._file),
            "FAKETIME_DONT_FAKE_MONOTONIC": "1",
            "FAKETIME_FORCE_MONOTONIC_FIX": "0",  # with it, a thread that waits for Python's lock spins
            "FAKETIME_NO_CACHE": "1",
        }

    def step(self, seconds):
        """To so many seconds from the true time."""
        (draft := self._file.with_suffix(".new")).write_text(f"{seconds:+}")
        draft.rename(self._file)


def faked_clock(folder):
    """None if libfaketime is not installed."""
    return next((FakedClock(folder, each) for each in glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1")), None)
