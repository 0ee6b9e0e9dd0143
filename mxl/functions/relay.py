"""A flow, sent on."""

import mxl


def relay(receiver: mxl.AnyIn, out: mxl.AnyOut) -> None:
    """Forwards what it receives, under the same index."""
    if isinstance(receiver, mxl.Block) and isinstance(out, mxl.Block):
        out.samples[:] = receiver.samples
    elif isinstance(receiver, mxl.Grain) and isinstance(out, mxl.Grain):
        out.data[:] = receiver.data
        if receiver.present and receiver.intact:
            return
        if isinstance(out.format, mxl.VideoFormat):  # never half of one picture and half of another
            mxl.essence.fill_black(out.data, out.format)
        else:
            out.data.fill(0)
