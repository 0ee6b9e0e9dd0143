"""One end of a copy, made with the MXL SDK's Fabrics on its `tcp` provider. It runs until it is killed.

sdk_fabrics.py LIBRARY target DOMAIN ADDRESS FLOW_DEF_JSON        prints its target info
sdk_fabrics.py LIBRARY initiator DOMAIN ADDRESS FLOW_ID TARGET_INFO [PARTS]     sends each grain in so many parts
"""

import ctypes as c
import itertools
import struct
import sys

_NOT_READY, _TCP, _BLOCKING_REMOTE_WRITE, _AUDIO, _BLOCK = 1029, 1, 3, 2, 480
_TOO_LATE, _SECOND = 3, c.c_uint64(10**9)


class _Config(c.Structure):
    """A target's or an initiator's, with the interface and its capabilities laid out flat."""

    _fields_ = (
        ("version", c.c_int64),
        ("interface_version", c.c_int),
        ("provider", c.c_int),
        ("caps_version", c.c_int64),
        ("flags", c.c_uint64),
        ("max_message_size", c.c_uint64),
        ("node", c.c_char_p),
        ("service", c.c_char_p),
        ("attr", c.c_char_p),
        ("flow", c.c_void_p),
    )


def check(status):
    assert status == 0, f"the SDK gave status {status}"


def make(call, *arguments):
    check(call(*arguments, c.byref(made := c.c_void_p())))
    return made


def config(address, flow):
    return c.byref(_Config(0, 0, _TCP, 0, _BLOCKING_REMOTE_WRITE, 2**32, address, b"0", None, flow))


def target(address, definition):
    writer, about, created = c.c_void_p(), c.create_string_buffer(2048), c.c_bool()
    check(sdk.mxlCreateFlowWriter(instance, definition, b"", c.byref(writer), about, c.byref(created)))
    end = make(sdk.mxlFabricsCreateTarget, fabrics)
    info = make(sdk.mxlFabricsTargetSetup, end, config(address, writer), None)
    text = c.create_string_buffer(2**20)
    check(sdk.mxlFabricsTargetInfoToString(info, text, c.byref(c.c_size_t(len(text)))))
    print(text.value.decode(), flush=True)
    index, count, grain, payload = c.c_uint64(), c.c_size_t(), c.create_string_buffer(4096), c.c_void_p()
    is_audio = struct.unpack_from("I", about, 16)[0] == _AUDIO
    while True:
        if is_audio and not sdk.mxlFabricsTargetReadSamples(end, 200, c.byref(index), c.byref(count)):
            check(sdk.mxlFlowWriterOpenSamples(writer, index, count, grain))
            check(sdk.mxlFlowWriterCommitSamples(writer))
        elif not is_audio and not sdk.mxlFabricsTargetReadGrain(end, 200, c.byref(index)):
            check(sdk.mxlFlowWriterOpenGrain(writer, index, grain, c.byref(payload)))
            check(sdk.mxlFlowWriterCommitGrain(writer, grain))


def initiator(address, flow_id, info, parts=b"1"):
    reader, end = make(sdk.mxlCreateFlowReader, instance, flow_id, b""), make(sdk.mxlFabricsCreateInitiator, fabrics)
    check(sdk.mxlFabricsInitiatorSetup(end, config(address, reader), None))
    check(sdk.mxlFabricsInitiatorAddTarget(end, make(sdk.mxlFabricsTargetInfoFromString, info)))
    about, grain, payload = c.create_string_buffer(2048), c.create_string_buffer(4096), c.c_void_p()

    def progress():
        while (status := sdk.mxlFabricsInitiatorMakeProgressBlocking(end, 200)) == _NOT_READY:
            pass
        check(status)

    def head():
        check(sdk.mxlFlowReaderGetInfo(reader, about))
        return struct.unpack_from("Q", about, 200)[0]

    progress()
    index, is_audio = c.c_uint64(head()), struct.unpack_from("I", about, 24)[0] == _AUDIO
    while True:
        if is_audio:
            if not (status := sdk.mxlFlowReaderGetSamples(reader, index, c.c_size_t(_BLOCK), _SECOND, grain)):
                check(sdk.mxlFabricsInitiatorTransferSamples(end, index, c.c_size_t(_BLOCK)))
                progress()
                index.value += _BLOCK
        elif not (status := sdk.mxlFlowReaderGetGrain(reader, index, _SECOND, grain, c.byref(payload))):
            flags, _, total = struct.unpack_from("IIH", grain, 16)
            edges = [0, 0] if flags else [total * each // int(parts) for each in range(int(parts) + 1)]
            for first, last in itertools.pairwise(edges):
                check(sdk.mxlFabricsInitiatorTransferGrain(end, index, first, last))
                progress()
            index.value += 1
        if status == _TOO_LATE:
            index.value = head()


if __name__ == "__main__":
    sdk = c.CDLL(sys.argv[1])
    sdk.mxlCreateInstance.restype = c.c_void_p
    instance = c.c_void_p(sdk.mxlCreateInstance(sys.argv[3].encode(), b""))
    fabrics = make(sdk.mxlFabricsCreateInstance, instance, None)
    {"target": target, "initiator": initiator}[sys.argv[2]](*(each.encode() for each in sys.argv[4:]))
