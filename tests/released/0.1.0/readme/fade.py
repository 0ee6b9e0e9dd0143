import numpy as np
import mxl


def fade(stream: mxl.Stream[mxl.Grain], seconds: int = 2) -> None:
    for grain in stream:  # one for each frame, on time
        period = seconds * grain.video.index_rate
        rgb = np.zeros((grain.video.slices, grain.video.width, 3), np.uint8)
        rgb[..., 0] = 255 * (grain.index % period) // period
        grain.set_rgb(rgb)
