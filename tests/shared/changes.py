"""A solver's problem in the words of csrc/include, for the tests that call the C directly."""

from tinympc._problem.fields import FIELDS, KEYWORDS, field_of
from tinympc._problem.layout import holds_at


def layout_of(solver):
    """The entries of its mpc_shape; its groups, sizes, rows and costs in one array; and whether it is planned."""
    workspace = solver._workspace
    return list(workspace.shape.values()), workspace.layout.tables(), workspace.layout.planned


def changes_of(solver):
    """Each mpc_change that states it, as (field, group, array or None)."""
    workspace = solver._workspace
    stated, groups = workspace.stated, workspace.layout.groups
    changes = [
        (field.number, 0, stated[name]) for name, (field, group) in KEYWORDS.items() if group < 0 and name in stated
    ]

    def parts_of(owner):
        parts = vars(owner) | {"stages": holds_at(owner.stages, workspace.layout.sizes.N)[:, None].astype(float)}
        return {field_of(owner, name).name: array for name, array in parts.items() if field_of(owner, name)}

    for place, group in enumerate(groups):
        parts = dict.fromkeys(("lower", "upper", "soft", "price", "stages"))
        if group.constraint < 0:
            keywords = dict(lower="min", upper="max", soft="soft", price="price")
            parts |= {name: stated.get(f"{group.name}_{ending}") for name, ending in keywords.items()}
        else:
            parts |= parts_of(stated["constraints"][group.constraint])
        changes += [(FIELDS[name].number, place, array) for name, array in parts.items()]
    for place, cost in enumerate(stated["costs"]):
        changes += [(FIELDS[name].number, place, array) for name, array in parts_of(cost).items() if array is not None]
    return changes
