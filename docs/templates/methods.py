"""Shows a function that a class takes as a method, as in ``paths = describe.paths``, as one."""

import copy

import griffe


class AssignedMethods(griffe.Extension):
    """Replaces such an attribute by its function."""

    def on_package(self, *, pkg, **_):
        """Go through the public fronts, once all the functions are known."""
        classes = (
            one for module in pkg["_fronts"].modules.values() for one in module.classes.values()
        )
        for owner in (one for one in classes if not one.is_alias):
            for name, attribute in list(owner.attributes.items()):
                path = getattr(attribute.value, "canonical_path", "")
                if (
                    not attribute.is_alias
                    and path.startswith("gemspy._")
                    and pkg[path.removeprefix("gemspy.")].is_function
                ):
                    method = copy.copy(pkg[path.removeprefix("gemspy.")])
                    method.name = name
                    owner.set_member(name, method)
