"""Run each page's code in the build, and show its output.

The pages are plain Markdown, so that they read well anywhere. Here a page with
``python`` or ``console`` blocks becomes a MyST-NB notebook.
"""

import html
import re

from docutils import nodes

_BLOCK = re.compile(r"^```(python|console)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
_SENTENCE = re.compile(r"^(?!.*  ).*[.;] |\.$")
_NOTEBOOK = "---\nfile_format: mystnb\nkernelspec: {name: python3}\n---\n"
_COMMAND = """```console
$ pdmonitor {line}
```

```{{code-cell}} ipython3
:tags: [remove-input]
import shlex
from pdmonitor._cli.main import main
assert main(shlex.split({words!r})) in (0, 3)  # 3 is an alarm
```
"""


def _as_cells(block):
    language, code = block.groups()
    if language == "python":
        return f"```{{code-cell}} ipython3\n{code}```"
    # Any output that the Markdown quotes under a command gives way to the real one.
    lines = re.findall(r"^\$ pdmonitor ((?:.*\\\n)*.*)", code, re.MULTILINE)
    return "\n".join(
        _COMMAND.format(line=line, words=line.replace("\\\n", "")) for line in lines
    )


def _as_notebook(app, name, source):
    if _BLOCK.search(source[0]):
        source[0] = _NOTEBOOK + _BLOCK.sub(_as_cells, source[0])


def _wrap_sentences(app, doctree, name):
    """Let printed sentences wrap on a narrow screen, while printed tables scroll."""
    for block in list(doctree.findall(nodes.literal_block)):
        if "stream" in block["classes"]:
            lines = "".join(
                f'<span class="{"sentence" if _SENTENCE.search(line) else "aligned"}">'
                f"{html.escape(line)}\n</span>"
                for line in block.astext().splitlines()
            )
            text = f'<pre class="printed">{lines}</pre>'
            block.replace_self(nodes.raw("", text, format="html"))


def setup(app):
    """Register the extension."""
    app.connect("source-read", _as_notebook)
    app.connect("doctree-resolved", _wrap_sentences)
    return {"parallel_read_safe": True}
