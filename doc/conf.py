"""Sphinx settings."""

import skewspatial

# scikit-learn's own manual describes these, with links that lead nowhere here.
_INHERITED = "get_metadata_routing, set_output, " + ", ".join(
    f"set_{method}_request"
    for method in ("fit", "predict", "score", "transform", "inverse_transform")
)

project, release, author = "skewspatial", skewspatial.__version__, "The skewspatial developers"
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
templates_path, exclude_patterns = ["templates"], ["_build", "examples", "templates"]
default_role = "literal"
html_theme, html_show_copyright = "furo", False
autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseEstimator,tuple",
    "exclude-members": _INHERITED,
}
autodoc_typehints = "none"
numpydoc_show_class_members = False
sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
    "capture_repr": (),
    "matplotlib_animations": True,
}
