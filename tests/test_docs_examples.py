"""The checker of the manual must be able to fail."""

import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[1] / "validation" / "docs_examples.py"
GOOD = """# A `page`, here
[self](#a-page-here) and [afar](https://example.org/none)
```python
name = "made"
```
```text
not run
```
<!-- exit: 3 -->
```bash
cp cases/wscc9.toml made; exit 3
```
```python
open(name).close()
```
"""


@pytest.mark.parametrize(
    ("text", "status", "said"),
    [
        (GOOD, 0, "examples of page.md: 3 in"),
        (GOOD.replace("exit 3", "true"), 1, "line 10: exit status 0, not 3"),
        (GOOD + "```bash\nfalse | cat\ntrue\n```\n", 1, "exit status 1, not 0"),
        (GOOD.replace('"made"', '"lost"'), 1, 'page.md", line 14'),
        ("| a |\n|---|\n| [b](other.md) [c](page.md#d) |\n", 1, "MISS links of page.md: other.md, page.md#d"),
        ("```bash\nsleep 600\n```\n", 1, "stopped after 1 s"),
    ],
    ids=["good", "status", "pipe", "exception", "links", "hang"],
)
def test_a_page(tmp_path, text, status, said):
    (tmp_path / "page.md").write_text(text)
    command = [sys.executable, SCRIPT, tmp_path / "page.md", "--limit", "1" if "sleep" in text else "120"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert (done.returncode, said in done.stdout) == (status, True), done.stdout + done.stderr
