"""Redraws the manual's figures, by running the examples of the pages that show them."""

import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

import matplotlib

DOCS = Path(__file__).resolve().parents[1] / "docs"


def main() -> None:
    matplotlib.use("agg")
    matplotlib.rcParams["savefig.dpi"] = 110
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for page in sys.argv[1:] or ["pictures.md", "study.md"]:
            text = (DOCS / page).read_text(encoding="utf-8")
            exec(
                "\n".join(re.findall(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL)), {}
            )
        for picture in Path(folder).glob("*.png"):
            shutil.copy(picture, DOCS / "pictures")
        os.chdir(DOCS)


if __name__ == "__main__":
    main()
