"""The shape of the source, as docs/architecture.md describes it."""

import re
from collections import Counter

from support import ROOT

FILES = sorted((ROOT / "src" / "csem").rglob("*.py"))


def test_no_two_classes_share_a_name():
    sources = (path.read_text(encoding="utf-8") for path in FILES)
    names = Counter(name for text in sources for name in re.findall(r"^class (\w+)", text, re.M))
    assert names
    assert [name for name, count in names.items() if count > 1] == []


def test_no_folder_has_more_than_16_files():
    folder, count = Counter(path.parent for path in FILES).most_common(1)[0]
    assert count <= 16, folder
