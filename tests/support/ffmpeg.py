"""FFmpeg's own programs, as an independent maker and judge of media."""

import json
import shlex
import shutil
import subprocess

import numpy as np
import pytest

needs_ffmpeg = [pytest.mark.process, pytest.mark.skipif(not shutil.which("ffmpeg"), reason="install ffmpeg")]
FFMPEG = ["ffmpeg", "-nostdin", "-y", "-v", "error"]


def ffmpeg(arguments, *more):
    """What it writes to its standard output."""
    done = subprocess.run([*FFMPEG, *shlex.split(arguments), *map(str, more)], capture_output=True, timeout=120)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout


def probe(path, what="streams"):
    done = subprocess.run(["ffprobe", "-v", "error", "-of", "json", f"-show_{what}", path], capture_output=True)
    return json.loads(done.stdout)[what]


def drawn(lum="16+N", cb="128", *, size="64x36", seconds=4, rate=25, pixels="yuv420p", more=""):
    """An input whose pixels are expressions of X, Y and the frame's number N. `more` goes on from the last."""
    return (
        f"""-f lavfi -i "color=s={size}:r={rate}:d={seconds},format={pixels},geq=lum='{lum}':cb='{cb}':cr=128{more}" """
    )


def tones(frequencies, level=0.1, *, seconds=1, rate=48000, more=""):
    """An input with a sine in each channel."""
    waves = "|".join(f"{level}*sin(2*PI*{each}*t)" for each in frequencies)
    return f'-f lavfi -i "aevalsrc={waves}:s={rate}:d={seconds}{more}" '


def strongest(samples, rate=48000):
    """The frequency that is loudest in each channel, or 0 for silence."""
    return [round(abs(np.fft.rfft(each)).argmax() * rate / len(each)) if each.any() else 0 for each in samples]
