"""`python -m ubms.manual`, from the project's root, brings the manual's generated tables up to date."""

from pathlib import Path

from ubms.manual.pages import outdated

if __name__ == "__main__":
    for path, text in outdated(Path()).items():
        path.write_text(text, encoding="utf-8")
        print(f"wrote {path}")
