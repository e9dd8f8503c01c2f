"""Programs keep working: public.txt lists all that they may rely on."""

import ast
import inspect
import json
import re
from dataclasses import fields, is_dataclass
from pathlib import Path

import pandas as pd
import pytest
from support import EXAMPLE_COMMANDS, RESULTS, ROOT

import csem
import csem.autodiff
from csem.cli._app import COMMANDS, app

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (csem, csem.gt, csem.datasets, csem.autodiff)
    for name in module.__all__
}


def promised(kind):
    lines = Path(__file__).with_name("public.txt").read_text(encoding="utf-8").splitlines()
    return {line.removeprefix(f"{kind} ") for line in lines if line.startswith(f"{kind} ")}


def signature(function):
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    return str(inspect.Signature(bare))


def members(kind):
    names = {*dir(kind), *(f.name for f in fields(kind))}
    return sorted(name for name in names if not name.startswith("_"))


def names():
    for name, value in PUBLIC.items():
        yield name + (signature(value) if inspect.isfunction(value) else "")
        if is_dataclass(value) and name != "csem.gt.GTFit":  # listed as csem.GTFit
            for member in members(value):
                method = getattr(value, member, None)
                yield f"{name}.{member}" + (signature(method) if inspect.isfunction(method) else "")


def columns():
    for name, make in RESULTS.items():
        result = make()
        for member in members(type(result)):
            if isinstance(table := getattr(result, member), pd.DataFrame):
                names = " ".join(map(str, table.columns))
                yield f"{name}.{member}[{table.index.name or ''}]: {names}"


def flags():
    for name in COMMANDS:
        options = app.get_command(None, name).params
        yield f"{name}: {' '.join(word for o in options for word in o.opts + o.secondary_opts)}"


def outputs(cli):
    for name, arguments in EXAMPLE_COMMANDS.items():
        keys = json.loads(cli(name, *arguments, "--json", "--out", name, "--no-plots")[1])
        yield f"{name} --json: {' '.join(keys)}"
        yield f"{name} --out: {' '.join(sorted(path.name for path in Path(name).iterdir()))}"


def parameters(text):
    """Name, whether it is keyword-only, and default, of each parameter in "(a, b=1, *, c=2)"."""
    found = ast.parse(f"def f{text}: pass").body[0].args
    defaults = [None] * (len(found.args) - len(found.defaults)) + found.defaults + found.kw_defaults
    return [
        (arg.arg, arg in found.kwonlyargs, default and ast.unparse(default))
        for arg, default in zip(found.args + found.kwonlyargs, defaults, strict=True)
    ]


def keeps(promise, now):
    """Whether `now` is the promised signature, but for added optional arguments."""
    old, new = parameters(promise), parameters(now)
    positional = [p for p in old if not p[1]]
    added = [p for p in new if p not in old]
    in_place = new[: len(positional)] == positional
    return set(old) <= set(new) and in_place and all(default for _, _, default in added)


@pytest.mark.parametrize(
    ("now", "kept"),
    [
        ("(a, b=1, *, c=2)", True),
        ("(a, b=1, d=None, *, e=0, c=2)", True),
        ("(a, d=0, b=1, *, c=2)", False),
        ("(a, b=1, *, c=2, d)", False),
        ("(a, b=1, *, c=3)", False),
        ("(a, *, b=1, c=2)", False),
        ("(a, b=1, c=2)", False),
        ("(z, b=1, *, c=2)", False),
        ("(a, b=1)", False),
    ],
)
def test_only_an_added_optional_argument_keeps_a_signature(now, kept):
    assert keeps("(a, b=1, *, c=2)", now) is kept


def test_names_and_signatures_are_the_promised_ones():
    old, new = (
        dict(re.fullmatch(r"([^(]*)(.*)", line).groups() for line in lines)
        for lines in (promised("names"), names())
    )
    assert set(new) == set(old)
    assert [n for n in old if old[n] != new[n] and not keeps(old[n], new[n])] == []


@pytest.mark.parametrize("found", [columns, flags], ids=lambda found: found.__name__)
def test_the_public_surface_is_the_promised_one(found):
    def unordered(lines):
        """Flags may stand in any order; columns may not."""
        return {frozenset(line.split()) if found is flags else line for line in lines}

    assert unordered(found()) == unordered(promised(found.__name__))


def test_commands_write_the_promised_keys_and_files(cli):
    assert set(outputs(cli)) == promised("outputs")


def test_the_api_reference_has_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    shown = {PUBLIC[name] for name in re.findall(r"^::: (\S+)", page, re.M)}
    assert shown == set(filter(callable, PUBLIC.values()))


@pytest.mark.parametrize("name", ["CITATION.cff", "docs/references.md"])
def test_the_citation_names_this_release(name):
    text = (ROOT / name).read_text(encoding="utf-8")
    assert re.findall(r"(?:^version:|Version) ([\d.]+)", text, re.M) == [csem.__version__]
