"""Settings of the Sphinx site."""

import shutil
from pathlib import Path
from typing import Any

from sphinx_gallery.scrapers import figure_rst

import apcinv

project, release, author = "apcinv", apcinv.__version__, "the apcinv developers"
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build"]
html_theme, html_show_copyright = "furo", False
myst_heading_anchors = 3
autodoc_default_options = {"members": True}
autodoc_typehints = "none"

# The vignettes write files beside themselves, so they run from a copy.
COPY = Path(__file__).parent / "_build/vignettes"
shutil.rmtree(COPY, ignore_errors=True)
shutil.copytree(COPY.parents[2] / "vignettes", COPY, ignore=shutil.ignore_patterns("*.png", "*.md"))


def saved_figures(block: Any, variables: Any, settings: Any) -> str:
    """Show the figures that a block of a vignette saved."""
    saved = sorted(COPY.glob("*.png"), key=lambda path: path.stat().st_mtime_ns)
    moved = [shutil.move(path, next(variables["image_path_iterator"])) for path in saved]
    return "".join(figure_rst([path], settings["src_dir"]) for path in moved)


sphinx_gallery_conf = {
    "examples_dirs": str(COPY),
    "gallery_dirs": "vignettes",
    "filename_pattern": r"\.py$",
    "image_scrapers": (saved_figures,),
    "capture_repr": (),
    "run_stale_examples": True,
    "write_computation_times": False,
    "download_all_examples": False,
    "notebook_extensions": set(),
    "show_signature": False,
    "abort_on_example_error": True,
}
suppress_warnings = ["config.cache"]  # a function among the settings cannot be pickled
