/* Solves what test_native.py writes to its input, and prints each status and answer. All numbers come as doubles.
 * Each array gets a block of its own, so that AddressSanitizer sees any step outside one. */
#include <stdio.h>
#include <stdlib.h>

#include "all.c"
#include "nonlinear/all.c"
#include "nonlinear/bicycles.h"
#include "qp/small.h"

enum { END, CREATE, UPDATE, TABULATE, SOLVE, PLAN, SMALL };

static void *blocks[4096];
static int block_count;

static void *take_block(size_t bytes) { return blocks[block_count++] = calloc(bytes ? bytes : 1, 1); }

static double read_number(void)
{
    double value;
    return fread(&value, sizeof value, 1, stdin) == 1 ? value : END;
}

static int read_int(void) { return (int)read_number(); }

static mpc_real *new_reals(int count) { return take_block((size_t)count * sizeof(mpc_real)); }

static mpc_real *read_reals(int count)
{
    mpc_real *values = new_reals(count);
    for (int i = 0; i < count; i++) values[i] = (mpc_real)read_number();
    return values;
}

static void print(int status, int count, const mpc_real *values)
{
    printf("%d", status);
    for (int i = 0; i < count; i++) printf(" %.17g", (double)values[i]);
    printf("\n");
}

static mpc_index *read_indices(size_t bytes)
{
    mpc_index *values = take_block(bytes);
    for (size_t i = 0; i < bytes / sizeof *values; i++) values[i] = read_int();
    return values;
}

/* Moves every array to a block of its own, with the one register to spare that create.c gives it. */
static void relocate(mpc_problem *p)
{
    mpc_array arrays[MPC_MOST_ARRAYS];
    char *places[MPC_MOST_ARRAYS];
    mpc_shape shape = mpc_qp_of(p)->shape;
    const int count = mpc_describe(p, MPC_WITH_ALL, &shape, arrays);
    for (int i = 0; i < count; i++) {
        const size_t size = (size_t)arrays[i].entry_size, length = (size_t)arrays[i].count;
        places[i] = memcpy(take_block((length + MPC_OVERRUN) * size), arrays[i].entries, length * size);
    }
    for (int i = 0; i < count; i++) {
        char *const *place = places + (arrays[i].host < 0 ? i : arrays[i].host);
        memcpy((char *)p + arrays[i].slot, place, sizeof *place);
        memcpy((char *)p + arrays[i].edit_slot, place, sizeof *place);
    }
}

static mpc_problem *create(void)
{
    const mpc_settings settings = {.tol = -1, .rho = 0};
    mpc_layout layout;
    while (block_count) free(blocks[--block_count]);
    memcpy(&layout.shape, read_indices(sizeof layout.shape), sizeof layout.shape);
    layout.groups = (const mpc_group *)read_indices((size_t)layout.shape.groups * sizeof(mpc_group));
    layout.sizes = read_indices((size_t)layout.shape.groups * sizeof(mpc_index));
    layout.rows = (const mpc_row *)read_indices((size_t)layout.shape.rows * sizeof(mpc_row));
    layout.costs = (const mpc_cost *)read_indices((size_t)layout.shape.costs * sizeof(mpc_cost));
    layout.planned = read_int();
    mpc_problem *p = mpc_create(&layout, &settings, 10000, take_block((size_t)mpc_bytes(&layout)));
    relocate(p);
    return p;
}

static void update(const mpc_problem *p)
{
    const int count = read_int();
    mpc_change *changes = take_block((size_t)count * sizeof *changes);
    for (mpc_change *change = changes; change < changes + count; change++) {
        change->held = 0;
        change->field = read_int();
        change->group = read_int();
        change->values.stages = read_int();
        const int size = read_int();
        change->values.entries = size ? read_reals(size) : NULL;
    }
    if (mpc_check_changes(p, changes, count)) exit(2);
    mpc_put_changes(p, changes, count);
}

static void tabulate(const mpc_problem *p)
{
    if (mpc_prepare(p)) return;
    mpc_prepare_constraints(p);
    mpc_tabulate_sweeps(p);
}

/* By the linear solver, or by a planner if there is one. Prints the plan's inputs. */
static void solve(const mpc_problem *p, mpc_planner *planner)
{
    const mpc_dims n = mpc_dims_of(mpc_qp_of(p));
    const mpc_real *x0 = read_reals(n.x);
    mpc_real *u0 = new_reals(n.u), *x = new_reals((n.N + 1) * n.x), *u = new_reals(n.all_inputs);
    const mpc_status status = planner ? mpc_planner_solve(planner, x0, u0) : mpc_solve(p, x0, u0);
    if (planner) {
        mpc_planner_report(planner, x, u, NULL);
    } else {
        mpc_report(p, x, u);
        mpc_multipliers(p, new_reals(n.N * n.rows));
    }
    memcpy(u, u0, (size_t)n.u * sizeof *u);
    print((int)status, n.all_inputs, u);
}

/* The kinematic bicycle, with an obstacle as the last row. */
static void plan(const mpc_problem *p)
{
    const mpc_shape shape = mpc_qp_of(p)->shape;
    const int method = read_int();
    const mpc_planner_options options = {.method = method, .max_iter = 10000, .tol = (mpc_real)read_number()};
    const mpc_real *car = read_reals(2), *obstacle = read_reals(8);
    const mpc_function list[] = {
        {.call = mpc_kinematic_bicycle, .context = car, .size = 4, .differentiates = 2, .role = MPC_MODEL},
        {.context = obstacle, .size = 1, .differentiates = 2, .role = MPC_CONSTRAINT, .ahead = 1, .row = shape.rows - 1}};
    const mpc_functions functions = {.list = list, .count = 2};
    mpc_planner *planner = mpc_planner_create(p, &options, take_block(mpc_planner_bytes(&shape, &options)));
    mpc_planner_use(planner, &functions);
    solve(p, planner);
}

static void solve_small(void)
{
    const int n = read_int(), m = read_int();
    const mpc_real *P = read_reals(n * n), *q = read_reals(n), *A = read_reals(m * n), *b = read_reals(m);
    mpc_real *x = new_reals(n), *y = new_reals(m), *reals = new_reals(MPC_SMALL_REALS(n)), cost;
    int *ints = take_block((size_t)MPC_SMALL_INTS(n, m) * sizeof(int));
    print((int)mpc_small_solve(n, m, P, q, A, b, x, y, &cost, reals, ints), n, x);
}

int main(void)
{
    mpc_problem *s = NULL;
    for (int command; (command = read_int()) != END;) {
        if (command == CREATE) s = create();
        if (command == UPDATE) update(s);
        if (command == TABULATE) tabulate(s);
        if (command == SOLVE) solve(s, NULL);
        if (command == PLAN) plan(s);
        if (command == SMALL) solve_small();
    }
    return 0;
}
