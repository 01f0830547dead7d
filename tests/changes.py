"""A solver's problem in the words of csrc/include, for the tests that call the C directly."""

from tinympc._problem.fields import FIELDS, KEYWORDS


def layout_of(solver):
    """The entries of its mpc_shape; its groups, sizes and rows in one array; and whether it is planned."""
    workspace = solver._workspace
    return list(workspace.shape.values()), workspace.layout.tables(), workspace.layout.planned


def changes_of(solver):
    """Each mpc_change that states it, as (field, group, array or None)."""
    workspace = solver._workspace
    stated, groups = workspace.stated, workspace.layout.groups
    changes = [
        (field.number, 0, stated[name]) for name, (field, group) in KEYWORDS.items() if group < 0 and name in stated
    ]
    for place, group in enumerate(groups):
        if group.constraint < 0:
            parts = dict(lower=stated[f"{group.name}_min"], upper=stated[f"{group.name}_max"])
            parts["soft"] = stated.get(f"{group.name}_soft")
        else:
            parts = vars(stated["constraints"][group.constraint])
        changes += [(FIELDS[name].number, place, array) for name, array in parts.items() if name in FIELDS]
    return changes
