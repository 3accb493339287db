"""Turn a mention in code type, such as ``svc.fit`` or ``docs/replication.md``, into a link."""

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util.nodes import make_refnode

_NO_LINKS_INSIDE = (nodes.reference, nodes.title, addnodes.desc_signature)


def link(app: Sphinx, doctree: nodes.document, page: str) -> None:
    for mention in list(doctree.findall(nodes.literal)):
        target = _target(app, mention.astext())
        if target and target[0] != page and _is_free(mention):
            mention.replace_self(make_refnode(app.builder, page, *target, mention.deepcopy()))


def _target(app: Sphinx, text: str) -> tuple[str, str] | None:
    """A page and an anchor. A bare word is left alone, since it may be the reader's variable."""
    if text.endswith(".md") and text.removesuffix(".md") in app.env.found_docs:
        return text.removesuffix(".md"), ""
    name = text.removeprefix("ofe_teach.").partition("(")[0]
    found = app.env.domains.python_domain.objects.get(f"ofe_teach.{name}")
    return (found.docname, found.node_id) if found and "." in text else None


def _is_free(node: nodes.Element) -> bool:
    if node.parent is None:
        return True
    return not isinstance(node.parent, _NO_LINKS_INSIDE) and _is_free(node.parent)
