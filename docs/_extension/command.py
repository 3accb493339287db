"""The page on the ``ofe-teach`` command, from its own help."""

import argparse
import textwrap
from functools import partial

from ofe_teach.course import _cli


def pages() -> dict[str, str]:
    parser = _cli._parser()
    blocks = [_section("The command", "=", parser)]
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            blocks += [_section(f"ofe-teach {k}", "-", v) for k, v in action.choices.items()]
    return {"api/command.rst": "\n".join(blocks)}


def _section(title: str, rule: str, parser: argparse.ArgumentParser) -> str:
    # Otherwise the lines would be as wide as the terminal that builds the site.
    parser.formatter_class = partial(parser.formatter_class, width=80)  # type: ignore[call-arg]
    usage = textwrap.indent(parser.format_help(), "   ")
    return f"{title}\n{rule * len(title)}\n\n.. code-block:: text\n\n{usage}"
