"""The two clocks. MXL uses `CLOCK_TAI` as the kernel has it; NMOS uses true TAI."""

import time

import mxl
import nmos

_SECOND = 1_000_000_000


def to_mxl_time(tai: int) -> int:
    """The same instant on the MXL clock. The two differ by whole seconds: 0, or 37 where the kernel was never told."""
    return tai + (mxl.kernel_tai_offset() - nmos.tai_offset(int(time.time()))) * _SECOND


def to_tai(mxl_time: int) -> int:
    return mxl_time - to_mxl_time(0)


def problem() -> str | None:
    kernel, true = mxl.kernel_tai_offset(), nmos.tai_offset(int(time.time()))
    if kernel == true:
        return None
    return (
        f"the kernel's TAI offset is {kernel} s and should be {true} s, so flows from hosts that have it right will be "
        f"{abs(true - kernel)} s off; have PTP set it, or chrony with `leapsectz right/UTC`"
    )


def status() -> nmos.Json:
    return {
        "tai": nmos.format_time(nmos.tai_now()),
        "mxl": nmos.format_time(mxl.now()),
        "tai_offset": nmos.tai_offset(int(time.time())),
        "kernel_tai_offset": mxl.kernel_tai_offset(),
        "problem": problem(),
    }
