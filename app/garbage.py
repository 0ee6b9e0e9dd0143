"""Putting off the collector's full passes while a node starts, when nearly all that they would walk is to stay."""

import gc

_USUAL = gc.get_threshold()


def defer() -> None:
    gc.set_threshold(*_USUAL[:2], 1000)


def resume() -> None:
    gc.set_threshold(*_USUAL)
