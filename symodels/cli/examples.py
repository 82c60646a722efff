"""``symodels examples``"""

from __future__ import annotations

from typing import Annotated

import typer


def examples(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The one to print.")] = None,
) -> None:
    """List the bundled problems and tables, or print one to start from.

    \b
    Example:
      symodels examples rolling-example2 > milk.toml
    """
    from symodels.files import examples as bundled

    if name:
        print(bundled.example(name), end="")
        return
    texts = bundled.examples() | bundled.TABLES
    for title, text in texts.items():
        print(f"{title:{max(map(len, texts))}}  {bundled.described(text)}")
