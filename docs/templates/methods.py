"""Shows a function that a class takes as a method, as in ``paths = describe.paths``, as one."""

import copy

import griffe


class AssignedMethods(griffe.Extension):
    """Replaces such an attribute by its function."""

    def on_package(self, *, pkg, **_):
        """Go through the public fronts, once all the functions are known."""
        classes = (
            one for module in pkg["_api"].modules.values() for one in module.classes.values()
        )
        for owner in (one for one in classes if not one.is_alias):
            for name, attribute in list(owner.attributes.items()):
                # In a class's body, the module's name may be hidden by the method's own.
                first, _, rest = str(attribute.value).partition(".")
                source = owner.module.imports.get(first, "").removeprefix("gemspy.")
                if "class-attribute" in attribute.labels and source.startswith("_"):
                    method = copy.copy(pkg[f"{source}.{rest}".rstrip(".")])
                    method.name = name
                    owner.set_member(name, method)
