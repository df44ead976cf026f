"""Every example in the README and docs/ is one that the product accepts, and every link leads
somewhere."""
import os
import re
import subprocess
import textwrap

import pytest

from harness.edge import sanitizer_environment
from harness.manual import PAGES, blocks, prose, whole_nginx_conf
from harness.paths import MODULE, NGINX, ROOT
from harness.ports import free_port


def each(*languages):
    return pytest.mark.parametrize("block", list(blocks(*languages)), ids=lambda it: it.place)


@each("yaml")
def test_a_yaml_example_passes_freshet_check(block, freshet, folder):
    (folder / "example.yaml").write_text(textwrap.dedent(block.text))

    assert freshet.run("check", "-c", "example.yaml").stderr == ""


def localised(text, folder):
    """With files in `folder`, ports on loopback, and no name that would have to be looked up."""
    text = re.sub(r"(?m)^\s*(load_module [^;]*;|events \{[^}]*\}|\.\.\.$)", "", text)
    text = re.sub(r"/var/(cache|log)(/nginx)?/", f"{folder}/", text)
    text = re.sub(r"\blisten\s+[^\s;]+", lambda _: f"listen 127.0.0.1:{free_port()}", text)
    text = re.sub(r"\binclude (fastcgi|mime|proxy_params)", r"include /etc/nginx/\1", text)
    named = "".join(f"(?!{name}[;/])" for name in re.findall(r"\bupstream (\S+)", text))
    text = re.sub(rf"(_pass (https?://)?+|\bserver |redis[+\w]*://([^@\s]*@)?+){named}"
                  r"(?!unix:)[a-z][\w.-]*", r"\g<1>127.0.0.1", text)
    whole = re.fullmatch(r"(?s)(?:\s|#[^\n]*)*http \{(.*)\}\s*", text)
    return whole[1] if whole else text


@each("nginx")
def test_an_nginx_example_passes_nginx_t(block, folder):
    """An excerpt passes if it does so in http, in a server or in a location."""
    text = localised(block.text, folder)
    needs = "" if "freshet_zone" in text else "freshet_zone main memory=16m;\n"
    server = f"server {{ listen 127.0.0.1:{free_port()};"
    complaints = []
    for http in (text, f"{server}\n{text}}}", f"{server} location / {{\n{text}}}}}"):
        (folder / "nginx.conf").write_text(whole_nginx_conf(needs + http, folder, MODULE))
        done = subprocess.run([NGINX, "-t", "-p", folder, "-c", folder / "nginx.conf"],
                              capture_output=True, text=True,
                              env={**os.environ, **sanitizer_environment()})
        complaints += [done.stderr] if done.returncode else []

    assert len(complaints) < 3, "".join(complaints)


def test_the_commands_shown_exist_with_their_options(freshet):
    shown = {}
    for block in blocks("sh", "console", "bash"):
        for command, rest in re.findall(r"(?m)^(?:\$ )?(?:sudo |build/)*freshet ([a-z]+)([^|#\n]*)",
                                        block.text.replace("\\\n", "")):
            shown.setdefault(command, set()).update(re.findall(r" (--[a-z-]+)", rest))

    assert "purge" in shown
    for command, options in shown.items():
        assert options <= set(re.findall(r"(?m)^  (--\S+)", freshet.run("help", command).stdout))


def test_the_commands_page_lists_every_command(freshet):
    listed = re.findall(r"(?m)^\| \[?`([a-z]+)`", prose(ROOT / "docs/commands.md").split("## ")[0])

    assert sorted(listed) == sorted(re.findall(r"(?m)^  (\w+) ", freshet.run("--help").stdout))


def anchors(page):
    return [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")
            for title in re.findall(r"(?m)^#+ (.*)", prose(page))]


def test_every_link_leads_somewhere():
    broken = []
    for page in PAGES:
        text = re.sub(r"`[^`\n]*`", "", prose(page))
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
            target = page.parent / path if path else page
            if not target.exists() or anchor and anchor not in anchors(target):
                broken.append(f"{page.name}: {path}#{anchor}")

    assert not broken, "\n".join(broken)
