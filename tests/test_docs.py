"""The commands and programs in the docs run, commands print what the pages show, and relative links resolve.

In the output that a page shows, `...` matches any text. A command that is shown without output may print anything.
The result of a search depends on the processor's vector instructions, so for a command with `--effort` the text is
compared but the numbers are not.
"""

import doctest
import os
import re
import subprocess
import sys
from pathlib import Path
from subprocess import PIPE, STDOUT

import pytest

from lotwise._cli.output import ExitCode
from lotwise_transport.config.settings import Service
from tests.support.stack import ThreadStack

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
CODE_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
COMMAND_AND_OUTPUT = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)
# The duration in the summary of `plan`, or in the last column of a method's row in the table of `compare`.
DURATION = re.compile(r"(?P<prefix>, by \S+ in |  (?:optimal|feasible|does not fit)  .* )\d+\.\d\d")
# Numbers, the rules and bars whose lengths follow from them, and a status that follows from the gap.
SEARCH_RESULT = re.compile(r"\d+([,.]\d+)*|─+|█+|  (optimal|feasible)  ")


def list_examples(page):
    """Return the command line and the shown output of each example on `page`."""
    examples = []
    for language, text in CODE_BLOCK.findall(page.read_text()):
        if language == "python":
            examples.append(([sys.executable, "-c", text], ""))
        elif language == "console":
            examples += [(["bash", "-c", command], output) for command, output in COMMAND_AND_OUTPUT.findall(text)]
    return examples


def mask_durations(output):
    return DURATION.sub(lambda match: f"{match['prefix']}<duration>", output)


def matches_shown_output(shown_output, actual_output, is_search=False):
    if is_search:
        shown_output, actual_output = (SEARCH_RESULT.sub(" # ", output) for output in (shown_output, actual_output))
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    return doctest.OutputChecker().check_output(mask_durations(shown_output), mask_durations(actual_output), flags)


def list_anchors(page):
    """Return the anchors that GitHub generates for the headings of `page`."""
    headings = re.findall(r"^#+ +(.*)", CODE_BLOCK.sub("", page.read_text()), re.MULTILINE)
    return [re.sub(r"[^\w\- ]", "", heading.strip().lower()).replace(" ", "-") for heading in headings]


def is_link_valid(page, link):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in list_anchors(target))


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    """Environment variables for a dedicated stack, because the docs use fixed plant ids."""
    with ThreadStack(tmp_path_factory.mktemp("docs")) as stack:
        yield os.environ | {
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "LOTWISE_SERVER": stack.get_address(Service.PLANNER),
            "LOTWISE_NATS": stack.nats_url,
        }


@pytest.mark.usefixtures("deterministic_search")  # A pushed plant has no setting for --effort.
@pytest.mark.parametrize("page", list(filter(list_examples, PAGES)), ids=lambda page: page.name)
@pytest.mark.integration
@pytest.mark.slow
def test_examples_succeed_and_print_shown_output(page, environment, tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    mismatches = []
    for command, shown_output in list_examples(page):
        process = subprocess.run(command, cwd=tmp_path, env=environment, stdout=PIPE, stderr=STDOUT, text=True)
        assert process.returncode in (ExitCode.DONE, ExitCode.INCOMPLETE), f"{command[-1]}\n{process.stdout}"
        if shown_output and not matches_shown_output(shown_output, process.stdout, "--effort" in command[-1]):
            mismatches.append(f"$ {command[-1]}\n{process.stdout}")
    if mismatches:
        pytest.fail(f"{page.name} does not show the actual output:\n{''.join(mismatches)}", pytrace=False)


@pytest.mark.parametrize(
    ("shown_output", "is_match"),
    [
        ("3 orders, by auto in 1.17 s.\ntotal 5.00\n", True),
        ("...\ntotal 5.00\n", True),
        ("3 orders, by auto in 1.17 s.\ntotal 5.01\n", False),
        ("3 orders, by auto in 1.17 s.\n", False),
    ],
)
def test_output_comparison_ignores_only_durations_and_elisions(shown_output, is_match):
    assert matches_shown_output(shown_output, "3 orders, by auto in 0.25 s.\ntotal 5.00\n") == is_match


def test_search_output_comparison_ignores_numbers_but_not_text():
    assert matches_shown_output("total 1,205.00\n", "total 998.50\n", is_search=True)
    assert not matches_shown_output("total 5.00\n", "setup 5.00\n", is_search=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_relative_links_resolve_to_files_and_headings(page):
    links = re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text())
    assert [link for link in links if not is_link_valid(page, link)] == []
