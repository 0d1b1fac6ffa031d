"""Every public name has a docstring, which explains each argument or names the function that does."""

import dataclasses
import inspect
import re

import pytest

import pvkern

MODULES = (pvkern, pvkern.plot, pvkern.simulate, pvkern.studies)
PUBLIC = {f"{module.__name__}.{name}": getattr(module, name) for module in MODULES for name in module.__all__}
MEMBERS = {
    f"{title}.{name}": member
    for title, kind in PUBLIC.items()
    if inspect.isclass(kind)
    for name, member in inspect.getmembers(kind)
    if not name.startswith("_")
    and (isinstance(member, property) or str(getattr(member, "__module__", "")).startswith("pvkern"))
    and not isinstance(member, kind)
}
# Users construct these. The other classes are results, whose fields have docstrings of their own.
CONSTRUCTED = (pvkern.LiveDisaggregator, pvkern.Phasors, pvkern.Reducer)


def explanation(value):
    """Its docstring, with those of the public functions that it refers to, at any remove."""
    found = [value]
    for known in found:
        names = re.findall(r"`(\w+)`", inspect.getdoc(known))
        found += [
            other
            for title, other in PUBLIC.items()
            if title.rpartition(".")[2] in names and inspect.isfunction(other) and other not in found
        ]
    return "\n".join(map(inspect.getdoc, found))


@pytest.mark.parametrize("title", PUBLIC | MEMBERS)
def test_public_names_are_explained(title):
    value = (PUBLIC | MEMBERS)[title]
    assert value.__doc__
    if dataclasses.is_dataclass(value) or hasattr(value, "_fields"):
        assert not value.__doc__.startswith(f"{value.__name__}("), "that is only the generated docstring"
    if inspect.isroutine(value) or value in CONSTRUCTED:
        arguments = {
            name
            for name, parameter in inspect.signature(value).parameters.items()
            if parameter.kind is not parameter.VAR_KEYWORD
        }
        assert arguments - {"self"} - set(re.findall(r"\w+", explanation(value))) == set()
