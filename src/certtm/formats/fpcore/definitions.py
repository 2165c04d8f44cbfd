"""The outline of a core: (FPCore identifier? (argument ...) :property value ... body)."""

import re
from bisect import bisect_left
from dataclasses import dataclass

from certtm.formats.fpcore.syntax import Form, printable

NUMERIC = re.compile(r"[-+]?\.?[0-9]")


@dataclass(frozen=True, eq=False)
class Definition:
    form: Form
    identifier: str | None
    arguments: tuple[str, ...]
    tensor: Form | None  # an argument that has dimensions
    properties: list[tuple[str, Form]]
    body: Form

    def values(self, key: str) -> list[Form]:
        return [value for name, value in self.properties if name == key]


class Library:
    """The cores of a file by identifier. A core calls only those above it, so no call is recursive."""

    def __init__(self, cores: list[Definition]) -> None:
        self._position = {core: k for k, core in enumerate(cores)}
        self._named: dict[str | None, list[Definition]] = {}
        for core in cores:
            self._named.setdefault(core.identifier, []).append(core)

    def before(self, caller: Definition, identifier: str) -> Definition | None:
        cores = self._named.get(identifier, [])
        count = bisect_left(cores, self._position[caller], key=self._position.__getitem__)
        return cores[count - 1] if count else None


def definition(form: Form) -> Definition:
    if not form.items or form.items[0].word != "FPCore":
        raise form.fault("expected (FPCore (arguments) properties body)")
    rest = form.items[1:]
    identifier = symbol(rest.pop(0)) if rest and rest[0].word and not rest[0].word.startswith(":") else None
    if not rest or not rest[0].is_list:
        raise form.fault("this core has no list of arguments")
    names: dict[str, None] = {}
    tensor = None
    for argument in rest[0].items:
        parts = argument.items or [argument]
        if parts[0].word == "!":
            parts = annotated(parts[1:])[1] or [argument]
        if symbol(parts[0]) in names:
            raise argument.fault(f"the argument {printable(parts[0].word)} is given twice")
        names[parts[0].word] = None
        tensor = argument if len(parts) > 1 else tensor
    properties, bodies = annotated(rest[1:])
    if not bodies or bodies[0].word.startswith(":"):
        raise form.fault("this core has no body")
    if len(bodies) > 1:
        raise bodies[1].fault("a core has one body, after its properties")
    return Definition(form, identifier, tuple(names), tensor, properties, bodies[0])


def annotated(forms: list[Form]) -> tuple[list[tuple[str, Form]], list[Form]]:
    """The leading `:property value` pairs, and the forms after them."""
    at = 0
    while at + 1 < len(forms) and forms[at].word.startswith(":"):
        at += 2
    return [(forms[k].word, forms[k + 1]) for k in range(0, at, 2)], forms[at:]


def symbol(form: Form) -> str:
    if not form.word or NUMERIC.match(form.word):
        raise form.fault("expected a name")
    return form.word
