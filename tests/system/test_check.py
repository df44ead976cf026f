import re

from harness.paths import ROOT

SHIPPED = ROOT / "config" / "freshet.yaml"


def test_the_shipped_file_states_the_defaults(freshet):
    shipped = freshet.json("check", "-c", SHIPPED)

    assert shipped["settings"].pop("listen") == "127.0.0.1:9780"
    assert shipped == freshet.json("check")


def test_the_examples_in_the_shipped_file_work_once_uncommented(freshet, folder):
    example = re.compile(r"^# (rules:|topology:)\n((?:#   .*\n)+)", re.M)
    text = "".join(re.sub(r"(?m)^# ", "", found[0])
                   for found in example.finditer(SHIPPED.read_text()))
    (folder / "f.yaml").write_text(text)

    checked = freshet.json("check", "-c", "f.yaml")

    assert [rule["ttr.policy"] for rule in checked["rules"]] == ["learned", "learned", "roca"]
    assert checked["topology"]["edge-1"]["parent"] == "shield"


def test_what_it_prints_is_a_file_with_the_same_settings(freshet, folder):
    (folder / "f.yaml").write_text("""
        listen: "[::1]:9780"
        clustering: {weights: [4, 2]}
        rules: [{match: "*.css", ttr: {max: 1d}}]
        topology: {a: {parent: b, url: "http://a.example"}, b: {cost: 8}}
    """)
    (folder / "again.yaml").write_text(freshet.run("check", "-c", "f.yaml").stdout)

    assert freshet.json("check", "-c", "again.yaml") == freshet.json("check", "-c", "f.yaml")


def test_a_wrong_file_gives_its_place_and_status_2(freshet, folder):
    (folder / "f.yaml").write_text("ttr:\n  min: 2h\n")

    done = freshet.run("check", "-c", "f.yaml", status=2)

    assert done.stderr.startswith("f.yaml:2:8: ttr.min (2h) is above ttr.max (1h)")
    assert done.stdout == ""
    assert "absent.yaml: cannot be read" in freshet.run("check", "absent.yaml", status=2).stderr


def test_it_names_the_rule_for_a_url_and_warns_of_one_that_is_never_reached(freshet, folder):
    (folder / "f.yaml").write_text("""
        rules:
          - {match: /news/*, ttr: {max: 5m}}
          - {match: /news/live/*, ttr: {max: 20s}}
          - {match: "*.css"}
    """)

    done = freshet.run("check", "-c", "f.yaml", "--url", "https://example.com/news/live/a")

    assert "ttr.max: 5m\n" in done.stdout
    assert done.stderr.count("never applies") == 1
    assert "rule 2 (/news/live/*) never applies" in done.stderr

    quiet = freshet.run("check", "-c", "f.yaml", "--quiet")
    assert (quiet.stdout, quiet.stderr) == ("", done.stderr)


def test_a_password_is_not_shown(freshet):
    done = freshet.run("check", "--set", "redis=redis://user:hunter2@127.0.0.1")

    assert "127.0.0.1" in done.stdout and "hunter2" not in done.stdout


def test_the_reference_page_is_in_step_with_the_table(freshet):
    reference = freshet.run("check", "--reference").stdout

    assert (ROOT / "docs" / "yaml.md").read_text().endswith("\n\n" + reference), \
        "replace the tables at the end of docs/yaml.md with `freshet check --reference`"
