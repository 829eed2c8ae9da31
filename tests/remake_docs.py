"""Make the manual's images, and the output that it shows, again: `python -m tests.remake_docs [PAGE...]`.

The examples of each page with images are run. A `text` block that directly follows an example gets that example's
output. An image `images/NAME.png` is the file NAME.png that the examples wrote, made smaller, or the top of their
NAME.html as Chromium shows it. The public files must be in ../shared/data.
"""

import contextlib
import re
import sys
import tempfile
from itertools import pairwise
from pathlib import Path

from PIL import Image

from tests.chromium import chromium, open_page
from tests.pages import TOP, TUTORIAL, check_tutorial, needs_public_data, run_command, run_page

DATA = TOP.parent / "shared" / "data"
PAGES = ("quickstart", "tutorial", "lattice", "gallery", "report")
SCALE = 0.55  # of the 200 dots per inch at which figures are saved


def save_small(source, target, scale=SCALE):
    with Image.open(source) as image:
        smaller = image.convert("RGB").resize([round(scale * side) for side in image.size], Image.Resampling.LANCZOS)
    target.parent.mkdir(exist_ok=True)
    # Six bits of each colour look the same, and take a third less room.
    smaller.point(lambda level: level & 0xFC | level >> 6).save(target, optimize=True)


def with_output(text, examples):
    for example, following in reversed(list(pairwise(examples))):
        if following.block[1] == "text" and not text[example.block.end() : following.block.start()].strip():
            output = "".join(line.rstrip() + "\n" for line in example.output.strip("\n").splitlines())
            text = text[: following.block.start(2)] + output + text[following.block.end(2) :]
    return text


def remake(name):
    if name == "quickstart":
        run_command(f"slepdask run '{TOP / 'jobs/quickstart.toml'}'")
        return save_small("quickstart.png", TOP / "docs/quickstart.png")
    page = TOP / "docs" / f"{name}.md"
    examples = run_page(page, DATA if needs_public_data(page) else None)
    page.write_text(text := with_output(page.read_text(), examples))
    for image in re.findall(r"\]\((images/[\w.-]+)\)", text):
        source = Path(Path(image).name)
        if is_page := source.with_suffix(".html").exists():
            with chromium() as session:
                open_page(session, source.with_suffix(".html"))
                session.save_screenshot(source)
        save_small(source, page.parent / image, 1 if is_page else SCALE)
    if page == TUTORIAL:
        check_tutorial(examples)


if __name__ == "__main__":
    for name in sys.argv[1:] or PAGES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            remake(name)
        print(f"remade {name}")
