"""Users search the troubleshooting page for the words that they see."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_every_quoted_message_is_one_that_the_program_gives():
    files = [p for p in (ROOT / "streamclean").rglob("*") if p.suffix in (".py", ".js", ".html")]
    source = "".join(path.read_text(encoding="utf-8") for path in files)
    source = re.sub(r'"\s*\n\s*f?"', "", source)  # Long messages are cut into lines.
    page = (ROOT / "docs/troubleshooting.md").read_text(encoding="utf-8")
    quotes = re.findall("“(.*?)”", page)
    patterns = [r"\{.*?\}".join(map(re.escape, quote.split("…"))) for quote in quotes]
    assert patterns
    assert [pattern for pattern in patterns if not re.search(pattern, source)] == []
