"""`jcodesign view`: play a result in a window, or render it to a file."""

import argparse
import shlex
from pathlib import Path

from jcodesign.output.viewer.opengl import check_window, choose_offscreen_backend


def run(args: argparse.Namespace) -> int:
    """Open the window or, with `--video`, write the file."""
    if args.video:
        choose_offscreen_backend()
    # MuJoCo picks its OpenGL when it is imported, so whatever imports it waits until here.
    from jcodesign.output.folder import load_result
    from jcodesign.output.viewer.scene import ViewerScene
    from jcodesign.output.viewer.video import video_format, write_video

    result = load_result(args.results[0])
    if args.video:
        path = Path(args.video).expanduser()
        video_format(path)
        speed = write_video(ViewerScene(result, args.simulate), path)
        print(f"Wrote {path}" + (f", at {speed} times real speed." if speed > 1 else "."))
        return 0

    check_window(shlex.join(["view", str(args.results[0])] + ["--simulate"] * args.simulate))
    from jcodesign.output.viewer.window import show  # it needs GLFW, which a video does not

    show(ViewerScene(result, args.simulate))
    return 0
