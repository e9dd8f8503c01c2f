"""`help()` of every public name: nothing is left out, and the examples give what they show."""

import doctest
import inspect
import re
from dataclasses import fields, is_dataclass

import pytest
from test_public import PUBLIC

import csem
from csem.reports._report import works

FUNCTIONS = {name: value for name, value in PUBLIC.items() if inspect.isfunction(value)}
RESULTS = {name: value for name, value in PUBLIC.items() if is_dataclass(value)}
SLOW = ("csem.selfcheck", "csem.autodiff.")


def sections(value):
    _, *parts = re.split(r"^(\w+)\n-{3,}\n", inspect.getdoc(value), flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def explained(section):
    """The names of the entries that have a description."""
    entries = re.findall(r"^(\S.*)\n +\S", section, flags=re.M)
    return {name for entry in entries for name in entry.split(" : ")[0].split(", ")}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_explains_each_argument_and_what_it_returns(name):
    found = sections(FUNCTIONS[name])
    assert explained(found["Parameters"]) == set(inspect.signature(FUNCTIONS[name]).parameters)
    assert explained(found["Returns"])
    assert ">>> " in found["Examples"]


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_explains_each_attribute(name):
    kind = RESULTS[name]
    members = {*dir(kind), *(field.name for field in fields(kind))}
    attributes = {m for m in members if m[0] != "_" and not callable(getattr(kind, m, None))}
    assert explained(sections(kind)["Attributes"]) == attributes


def test_references_are_those_of_the_reports():
    cited = [sections(function).get("References", "") for function in FUNCTIONS.values()]
    entries = {" ".join(entry.split()) for text in cited for entry in text.split("\n\n")} - {""}
    assert len(entries) > 20
    assert entries <= {f"{work.entry} {work.link}".replace("*", "").strip() for work in works()}


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[pytest.mark.slow] * n.startswith(SLOW)) for n in ["csem", *FUNCTIONS]],
)
def test_the_examples_give_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(FUNCTIONS.get(name, csem))
    examples = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(examples)
    assert outcome.attempted
    assert not outcome.failed


def test_the_package_points_to_functions_that_exist():
    named = set(re.findall(r"`(\w+)`", csem.__doc__)) - {"estimates"}
    assert {"csem_gt", "g_study"} <= named <= set(csem.__all__)
