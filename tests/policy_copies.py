"""Copies a built-in policy's file, so that a test can load it as a user's."""

import ast
from importlib import import_module

from support import ROOT, write

PACKAGES = ("testbed", "nodes", "protocols")


def copied(protocol, module, beside=()):
    """The copy's name. It imports only public names, and the copies of the modules `beside` it."""
    package = f"protocols.{protocol}"
    text = (ROOT / "protocols" / protocol / "policies" / f"{module}.py").read_text()
    text = text.replace(f"{package}.policies.base import", f"{package} import")
    for other in beside:
        copied(protocol, other)
        text = text.replace(f"{package}.policies.{other} import", f"{other} import")
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            assert not any(each.name.startswith(PACKAGES) for each in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module.startswith(PACKAGES):
            assert node.module in (package, "protocols.api")
            assert {each.name for each in node.names} <= set(import_module(node.module).__all__)
        elif isinstance(node, ast.Attribute):
            assert not node.attr.startswith("_") or node.attr.endswith("__")
    return write(f"{module}.py", text).name
