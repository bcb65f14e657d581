"""Run the examples in the README and docs/, and follow the links between the pages.

A page's `sh` and `python` blocks run in order, in an empty folder with a copy of examples/. Its
Python blocks share their variables. A block whose fence has title="name" is saved as that file.
"""

import contextlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
BLOCK = re.compile(r'^```(\w*)(?: title="(.+?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)


def run_examples(page):
    variables, count = {}, 0
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(ROOT / "examples", "examples")
        for language, title, code in BLOCK.findall(page.read_text(encoding="utf-8")):
            if title:
                Path(title).write_text(code, encoding="utf-8")
            elif language == "sh":
                done = subprocess.run(["bash", "-ec", code], capture_output=True, text=True)
                if done.returncode:
                    sys.exit(f"{page.name}: this failed:\n{code}\n{done.stderr}")
            elif language == "python":
                with contextlib.redirect_stdout(None):
                    exec(compile(code, str(page), "exec"), variables)
            count += language in ("sh", "python")
    return count


def prose(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def check_links(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / file if file else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            sys.exit(f"{page.name}: the link to {file}#{anchor} leads nowhere")


if __name__ == "__main__":
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))):
        check_links(page)
        print(f"{page.name}: {run_examples(page)} examples ran", flush=True)
