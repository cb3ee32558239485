"""Sphinx settings."""

from docutils import nodes
from docutils.parsers.rst import Directive
from docutils.utils.math.latex2mathml import tex2mathml

import skewspatial
from skewspatial.persistence._schema import SCHEMAS

# scikit-learn's own manual describes these, with links that lead nowhere here.
_INHERITED = "get_metadata_routing, set_output, " + ", ".join(
    f"set_{method}_request"
    for method in ("fit", "predict", "score", "transform", "inverse_transform")
)

project, release, author = "skewspatial", skewspatial.__version__, "The skewspatial developers"
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "matplotlib.sphinxext.plot_directive",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
templates_path, exclude_patterns = ["templates"], ["_build", "examples", "templates", "tutorials"]
default_role = "literal"
html_theme, html_show_copyright = "furo", False
html_math_renderer = "mathml"
html_static_path = ["style"]
html_css_files = ["manual.css"]
autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseEstimator,tuple",
    "exclude-members": _INHERITED,
}
autodoc_typehints = "none"
numpydoc_show_class_members = False
plot_formats = [("png", 110)]
plot_html_show_formats = plot_html_show_source_link = False
plot_rcparams = {
    "figure.figsize": (8, 3.2),
    "figure.constrained_layout.use": True,
    "legend.frameon": False,
}
sphinx_gallery_conf = {
    "examples_dirs": ["tutorials", "examples"],
    "gallery_dirs": ["lessons", "gallery"],
    "within_subsection_order": "FileNameSortKey",
    "capture_repr": (),
    "matplotlib_animations": True,
}


class SavedStates(Directive):
    """List each name of the saved format once, under the estimators that have it."""

    def run(self):
        owners = {}
        for estimator, schema in SCHEMAS.items():
            for entry in schema.entries.items():
                owners.setdefault(entry, []).append(estimator)
        groups = {}
        for entry, estimators in owners.items():
            groups.setdefault(", ".join(estimators), []).append(entry)
        lines = []
        for title, entries in groups.items():
            lines += [f".. list-table:: {title}", "   :widths: 35 65", ""]
            for name, meaning in entries:
                plain = "".join(f"\\{c}" if c in "*|_`" else c for c in meaning)
                lines += [f"   * - ``{name}``", f"     - {plain}"]
            lines.append("")
        self.state_machine.insert_input(lines, "the saved states")
        return []


class Results(Directive):
    """Show tables of results/, folded away until the reader opens them."""

    required_arguments = 1
    final_argument_whitespace = True

    def run(self):
        lines = _html('<details class="results"><summary>The numbers</summary>')
        for name in self.arguments[0].split():
            lines += [".. csv-table::", f"   :file: results/{name}.csv", "   :header-rows: 1", ""]
        self.state_machine.insert_input(lines + _html("</details>"), self.state.document["source"])
        return []


def _html(text):
    return [".. raw:: html", "", f"   {text}", ""]


def write_mathml(translator, node):
    """Write a formula that a browser can show by itself; MathJax would need the internet."""
    is_block = isinstance(node, nodes.math_block)
    formula = tex2mathml(node.astext().strip(), as_block=is_block)
    translator.body.append(f'<div class="formula">{formula}</div>' if is_block else formula)
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.add_directive("results", Results)
    app.add_directive("saved-states", SavedStates)
