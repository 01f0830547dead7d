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
                               .costs = (const mpc_cost *)(rows + shape->rows + shape->end_rows)};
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
        for (const char *end = arrays[i].name; end; end = strchr(end, '.')) {
            end += *end == '.';
            if (!strcmp(end, name)) return arrays[i].entries;
        }
    }
    return NULL;
}

void harness_project(const mpc_problem *p)
{
    const mpc_newton *m = &p->solver.newton;
    mpc_bound_move(&p->solver.iterate);
    mpc_project(&m->split, &p->solver.iterate, 1, m->split.multiplier, m->curvature, m->normal);
}

void harness_add_working_row(const mpc_problem *p, int row)
{
    const mpc_active_set *a = &p->solver.active_set;
    const mpc_iterate *s = &p->solver.iterate;
    mpc_entrant entrant = {.row = row};
    mpc_couple(a, s, &entrant);
    mpc_find_pivot(a, s, &entrant);
    mpc_add_working_row(a, &entrant);
}

void harness_drop_working_row(const mpc_problem *p, int i) { mpc_drop_working_row(&p->solver.active_set, i); }

void harness_solve_working_set(const mpc_problem *p, mpc_real *out) { mpc_solve_working_set(&p->solver.active_set, out); }

/* Returns whether A's pattern fits the room. */
int harness_times_by_pattern(int rows, int cols, const mpc_real *A, int room, mpc_index *pattern, const mpc_real *x,
                             mpc_real *out)
{
    if (!mpc_find_pattern(rows, cols, A, 1, room, pattern)) return 0;
    mpc_times_by_pattern(rows, A, pattern, x, out, out);
    return 1;
}
