"""What MkDocs does beyond its defaults, when it builds the site."""

import re
from pathlib import Path

_TAG_OR_UNBREAKABLE = re.compile(r"<[^>]*>|((?<![\w-])--[a-z][\w-]*|\b[\d.]+e-\d+)")


def on_page_content(html, **_):
    """Browsers break lines at hyphens, and so would split `--until` or 1e-7."""
    return _TAG_OR_UNBREAKABLE.sub(
        lambda match: f'<span class="whole">{match[1]}</span>' if match[1] else match[0], html
    )


def on_post_build(config):
    """The search gets its index as a script, since a page that opens from a folder can't fetch a file."""
    folder = Path(config["site_dir"], "search")
    index = (folder / "search_index.json").read_text("utf-8")
    (folder / "sections.js").write_text(f"const SECTIONS = {index}.docs;\n", "utf-8")
