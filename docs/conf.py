"""Settings of the course site. site.md says how to build and publish it."""

import os
import sys
from importlib import metadata
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

# The public address of the git repository. With it, every lesson gets a link to Binder.
repository = os.environ.get("OFE_TEACH_REPOSITORY", "")

project = "ofe-teach"
release = metadata.version("ofe-teach")
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "_extension",
]

nb_execution_mode = "off"
nb_merge_streams = True
myst_enable_extensions = ["attrs_block", "dollarmath", "html_image"]
myst_dmath_double_inline = True
myst_heading_anchors = 4
myst_mathjax_classes = "math"  # Not outputs, where a dollar sign is money.
mathjax_path = "mathjax/tex-chtml-full.js"
mathjax3_config = {"options": {"enableMenu": False}}  # The menu loads files that we leave out.

default_role = "literal"
add_module_names = False
autodoc_member_order = "bysource"
napoleon_attr_annotations = False
napoleon_google_docstring = False
napoleon_use_param = False  # Names that share a description stay together.
napoleon_custom_sections = [("Attributes", "params_style")]
highlight_language = "none"  # An unlabelled block is a formula or a message.
python_maximum_signature_line_length = 80
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"

html_theme = "sphinx_book_theme"
html_title = "ofe-teach"
html_logo = "_static/logo.svg"
html_favicon = "_static/logo.svg"
html_static_path = ["_static"]
html_css_files = ["course.css"]
html_js_files = [(name, {"defer": "defer"}) for name in ["copy.js", "search.js"]]
html_copy_source = False
html_use_index = False  # Search finds every name.
html_domain_indices = False
html_show_copyright = False
html_context = {"default_mode": "auto"}
html_theme_options = {
    "logo": {"text": "ofe-teach", "alt_text": ""},
    "navbar_persistent": [],
    "search_bar_text": "Search the course",
    "toc_title": "On this page",
    "use_download_button": False,
    "use_fullscreen_button": False,
    "footer_content_items": ["extra-footer.html"],
    "extra_footer": f"ofe-teach {release}. The code and text are under the MIT licence. "
    "Each data set keeps its own.",
}
