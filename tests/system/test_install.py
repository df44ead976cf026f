"""What `make install` leaves, and what the Debian packages are made from."""
import os
import re
import subprocess

import pytest

from harness.manual import prose
from harness.paths import BUILD, PROGRAM, ROOT


def output(*words, **options):
    done = subprocess.run(words, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def make(target, folder):
    """--old-file keeps it from rebuilding what other tests are running."""
    output("make", "-C", ROOT, "--old-file=all", f"--old-file={PROGRAM}", f"BUILD={BUILD}",
           f"PREFIX={folder}/local", f"SYSCONFDIR={folder}/etc", target)


def test_install_keeps_the_settings_and_uninstall_removes_the_rest(folder):
    program, settings = folder / "local/bin/freshet", folder / "etc/freshet/freshet.yaml"
    make("install", folder)

    output(program, "check", "-c", settings)
    assert (folder / "local/lib/nginx/modules/ngx_http_freshet_module.so").is_file()
    linked = [page.parent / path for page in (folder / "local/share/doc/freshet").rglob("*.md")
              for path in re.findall(r"\]\((?!https?:)([^)#]+)", prose(page))]
    assert linked and [path for path in linked if not path.exists()] == []
    assert f"ExecStart={program} run -c {settings}\n" in (
        folder / "local/lib/systemd/system/freshet.service").read_text()

    page = (folder / "local/share/man/man1/freshet.1").read_text()
    commands = re.findall(r"(?m)^  (\w+) ", output(program, "--help"))
    assert re.findall(r"(?m)^\.SS (\w+)", page) == commands
    assert ".TP\n\\fB\\-\\-origin\\fI URL\\fR\n" in page

    settings.write_text("namespace: mine\n")
    make("install", folder)
    make("uninstall", folder)

    assert [path for path in folder.rglob("*") if path.is_file()] == [settings]
    assert settings.read_text() == "namespace: mine\n"


@pytest.mark.parametrize("line, offered", [
    ("freshet ins", ["inspect"]),
    ("freshet help pu", ["purge"]),
    ("freshet up --ori", ["--origin", "--origin-ca"]),
    ("freshet status --json --w", ["--watch"]),
    ("freshet status --config ", []),
    ("freshet nothing --", []),
])
def test_bash_completes_commands_and_options(line, offered):
    script = ('source deploy/system/completion.bash; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1));'
              '_freshet "$1" "${@: -1}" "${@: -2:1}"; echo "${COMPREPLY[@]}"')

    assert output("bash", "-c", script, "-", *line.split(" "), cwd=ROOT,
                  env={"PATH": f"{BUILD}:{os.environ['PATH']}"}).split() == offered


def test_every_way_to_build_installs_the_same_libraries():
    def libraries(path):
        return set(re.findall(r"[\w-]+-dev\b", (ROOT / path).read_text())) - {"libcmocka-dev"}

    assert "nginx-dev" in libraries("tests/run")
    assert libraries("deploy/quickstart") == libraries("tests/run")
    assert libraries("deploy/debian/control") == libraries("tests/run")
