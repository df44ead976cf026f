"""The manual's pages and examples, and how to run an example on loopback."""
import re
from collections import namedtuple

from harness.paths import ROOT

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("deploy/**/*.md")])
FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)

Block = namedtuple("Block", "place text")


def blocks(*languages, pages=PAGES):
    for page in pages:
        text = page.read_text()
        for fence in FENCE.finditer(text):
            if fence[1] in languages:
                line = text.count("\n", 0, fence.start()) + 1
                yield Block(f"{page.relative_to(ROOT)}:{line}", fence[2])


def prose(page):
    return FENCE.sub("", page.read_text())


def whole_nginx_conf(http, folder, module):
    """What Debian's nginx.conf puts around a file of conf.d/, writing only into `folder`."""
    temporary = "".join(f"{kind}_temp_path {folder}/{kind};\n"
                        for kind in ("client_body", "proxy", "fastcgi", "scgi", "uwsgi"))
    return (f"load_module {module};\ndaemon off;\npid {folder}/nginx.pid;\n"
            f"error_log stderr warn;\nevents {{}}\n"
            f"http {{\naccess_log off;\n{temporary}{http}\n}}\n")
