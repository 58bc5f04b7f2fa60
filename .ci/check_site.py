"""Check that the built site shows its examples' output, and needs no network."""

import re
import sys
from pathlib import Path

docs, site = Path(__file__).resolve().parents[1] / "docs", Path(sys.argv[1])
faults = []
for page in docs.rglob("*.md"):
    text = page.read_text("utf-8")
    built = (site / page.relative_to(docs).with_suffix(".html")).read_text("utf-8")
    code = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    least = {
        'class="printed"': sum("print(" in block for block in code),
        'alt="The plot that': sum("figure = " in block for block in code),
        "<math": len(re.findall(r"\$[^ $][^$]*\$", re.sub(r"(?s)```.*?```", "", text))),
    }
    faults += [f"{page}: {mark}" for mark, n in least.items() if built.count(mark) < n]
if re.search("mailto:|\N{EN DASH}", (site / "reference/flags.html").read_text("utf-8")):
    faults.append("A flag's help has become a link or a dash")
for page in site.rglob("*.html"):
    if re.search(r'<(script|link|img)\b[^>]*"(https?:)?//', page.read_text("utf-8")):
        faults.append(f"{page} loads something from the network")
sys.exit("\n".join(faults) or None)
