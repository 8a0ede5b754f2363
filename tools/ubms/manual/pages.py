"""What the generated parts of the manual should say now."""

import re
from pathlib import Path

from ubms.manual import parameter_page
from ubms.manual.command_tables import console_commands, pc_commands
from ubms.manual.fault_table import fault_table

# A written page takes one of these between the lines <!-- generated: NAME --> and <!-- end -->.
TABLES = {"faults": fault_table, "console-commands": console_commands, "pc-commands": pc_commands}
_BLOCK = re.compile(r"(<!-- generated: (\S+) -->\n).*?(?=<!-- end -->)", re.DOTALL)


def outdated(root: Path) -> dict[Path, str]:
    """The new text of each page that differs from the code."""
    pages = {}
    for path in sorted(root.glob("docs/**/*.md")):
        old = path.read_text(encoding="utf-8")
        if path == root / parameter_page.PATH:
            new = parameter_page.page()
        else:
            new = _BLOCK.sub(lambda block: f"{block[1]}\n{TABLES[block[2]]()}\n\n", old)
        if new != old:
            pages[path] = new
    return pages
