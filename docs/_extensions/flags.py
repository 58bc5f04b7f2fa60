"""Keep help such as SERIES@DATE or FILE::sheet from being taken for an address."""

from docutils import nodes


def _unlink(app, doctree):
    for group in doctree.findall(nodes.option_list):
        for link in list(group.findall(nodes.reference)):
            link.replace_self(nodes.Text(link.astext()))


def setup(app):
    """Register the extension."""
    app.connect("doctree-read", _unlink)
    return {"parallel_read_safe": True}
