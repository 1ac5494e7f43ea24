"""Gives the site's search its index as a script, since a page that opens from a folder can't fetch a file."""

from pathlib import Path


def on_post_build(config):
    folder = Path(config["site_dir"], "search")
    index = (folder / "search_index.json").read_text("utf-8")
    (folder / "sections.js").write_text(f"const SECTIONS = {index}.docs;\n", "utf-8")
