import re

import pytest

from harness.paths import ROOT


def commands(freshet):
    return re.findall(r"^  (\w+) ", freshet.run("--help").stdout, re.MULTILINE)


def test_every_command_has_help(freshet):
    assert "version" in commands(freshet)
    for command in commands(freshet):
        assert freshet.run(command, "--help").stdout.startswith(f"Usage: freshet {command}")


def test_the_version_is_that_of_the_packages(freshet):
    packaged = re.match(r"freshet \((.*?)\)", (ROOT / "deploy/debian/changelog").read_text())[1]

    assert freshet.json("version")["version"] == packaged
    assert freshet.run("--version").stdout.startswith(f"freshet {packaged} (")


@pytest.mark.parametrize("words, complaint", [
    ([], "Usage: freshet COMMAND"),
    (["frobnicate"], 'unknown command "frobnicate"'),
    (["version", "--loud"], "unknown option --loud"),
    (["version", "now"], 'unexpected argument "now"'),
    (["check", "-c", "a.yaml", "b.yaml"], "name one file"),
    (["version", "--help=yes"], "--help takes no value"),
])
def test_a_wrong_call_is_explained(freshet, words, complaint):
    done = freshet.run(*words, status=2)

    assert complaint in done.stderr
    assert done.stdout == ""
