/* The core as a shared library, with a way to find the arrays and the structs in a problem. */
#include "all.c"

int harness_lanes(void) { return MPC_LANES; }

static mpc_layout layout_of(const mpc_shape *shape, const mpc_index *tables)
{
    const mpc_group *groups = (const mpc_group *)tables;
    const mpc_index *sizes = (const mpc_index *)(groups + shape->groups);
    const mpc_row *rows = (const mpc_row *)(sizes + shape->groups);
    const mpc_layout layout = {.shape = *shape,
                               .groups = groups,
                               .sizes = sizes,
                               .rows = rows,
                               .costs = (const mpc_cost *)(rows + shape->rows)};
    return layout;
}

int harness_bytes(const mpc_shape *shape, const mpc_index *tables)
{
    const mpc_layout layout = layout_of(shape, tables);
    return (int)mpc_bytes(&layout);
}

void *harness_create(const mpc_shape *shape, const mpc_index *tables, const mpc_settings *settings, int max_iter,
                     void *memory)
{
    const mpc_layout layout = layout_of(shape, tables);
    return mpc_create(&layout, settings, max_iter, memory);
}

/* The first array whose path ends with `name`. */
const void *harness_field(const mpc_problem *p, const char *name)
{
    mpc_array arrays[MPC_MOST_ARRAYS];
    const int count = mpc_describe(p, MPC_WITH_ALL, NULL, arrays);
    for (int i = 0; i < count; i++) {
        const char *last = strrchr(arrays[i].name, '.');
        if (!strcmp(last ? last + 1 : arrays[i].name, name)) return arrays[i].entries;
    }
    return NULL;
}

void harness_project(const mpc_problem *p)
{
    const mpc_newton *m = &p->solver.newton;
    mpc_project(&m->split, &p->solver.iterate, 1, m->split.force, m->curvature, m->normal);
}

void harness_add_member(const mpc_problem *p, int row)
{
    const mpc_active_set *a = &p->solver.active_set;
    const mpc_iterate *s = &p->solver.iterate;
    const mpc_index index = (mpc_index)row;
    mpc_span span;
    mpc_find_responses(a, s, &index, 1, &span);
    mpc_append_member(a, row, span, mpc_split_response(a, s, row, span).pivot);
}

void harness_remove_member(const mpc_problem *p, int i) { mpc_remove_member(&p->solver.active_set, i); }

void harness_solve_members(const mpc_problem *p, mpc_real *out) { mpc_solve_members(&p->solver.active_set, out); }

int harness_slots(void) { return MPC_SLOTS; }

/* Adds the row (-m', 1) to S. */
void harness_add_row(int size, mpc_real *T, const mpc_real *m)
{
    mpc_real a[MPC_SLOTS] = {0};
    mpc_times_inverse(size, T, m, NULL, a);
    const mpc_real pivot = 1 + mpc_dot(size, m, a);
    a[size] = -1;
    mpc_add_outer(size + 1, -1 / pivot, a, T);
}

void harness_remove_row(int size, mpc_real *T, int p)
{
    mpc_real a[MPC_SLOTS] = {0};
    mpc_copy(size, T + p * MPC_SLOTS, a);
    mpc_add_outer(size, -1 / a[p], a, T);
    mpc_drop_row(size - 1, T, p);
}

/* Returns whether A's pattern fits the room. */
int harness_times_by_pattern(int rows, int cols, const mpc_real *A, int room, mpc_index *pattern, const mpc_real *x,
                             mpc_real *out)
{
    if (!mpc_find_pattern(rows, cols, A, 1, room, pattern)) return 0;
    mpc_times_by_pattern(rows, A, pattern, x, out, out);
    return 1;
}
