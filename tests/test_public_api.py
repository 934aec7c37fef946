"""The public names and signatures, which later releases must keep."""

import enum
import inspect
from pathlib import Path

import lqmanifolds

PINNED = Path(__file__).with_name("public_api.txt")


def is_ours(value):
    return getattr(value, "__module__", "").startswith("lqmanifolds")


def exports(module=lqmanifolds, prefix=""):
    """Every public object, with the members of its classes, by dotted name."""
    for name in module.__all__:
        value = getattr(module, name)
        yield prefix + name, value
        if inspect.ismodule(value):
            yield from exports(value, f"{name}.")
        elif inspect.isclass(value):
            yield from ((f"{prefix}{name}.{key}", x) for key, x in members(value).items())


def members(kind):
    if issubclass(kind, enum.Enum):
        properties = {key: x for key, x in vars(kind).items() if isinstance(x, property)}
        return dict(kind.__members__) | properties
    bases = filter(is_ours, reversed(kind.__mro__))
    found = {key: x for base in bases for key, x in vars(base).items()}
    return {key: x for key, x in found.items() if not key.startswith("_")}


def signature(value):
    is_built_by_users = inspect.isclass(value) and is_ours(value.__init__)
    if not (inspect.isfunction(value) or is_built_by_users):
        return ""
    parameters = inspect.signature(value).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))


def listing():
    return sorted(name + signature(value) for name, value in exports())


def test_names_and_signatures_are_those_pinned():
    assert listing() == PINNED.read_text("utf-8").splitlines()


def test_every_public_name_has_a_docstring():
    documented = (inspect.isfunction, inspect.isclass, inspect.ismodule, inspect.isdatadescriptor)
    public = [(name, x) for name, x in exports() if any(test(x) for test in documented)]
    assert [name for name, value in public if not inspect.getdoc(value)] == []


if __name__ == "__main__":
    PINNED.write_text("\n".join(listing()) + "\n", "utf-8")
