/* Lays a solver's arrays out in the caller's block. */
#include <stdint.h>

#include "kernels.h"

#define ALIGNMENT 64
#define SPARE_POOL (1 << 17) /* reals for the responses of rows that are not active now */
#define MOST_ENTRIES 1e9     /* in any one array, so that indices fit an int */

typedef struct {
    char *base; /* NULL to measure only */
    double used;
} arena;

static void *take(arena *a, double count, size_t size)
{
    void *place = a->base ? a->base + (size_t)a->used : NULL;
    /* One more register's worth, as vector kernels run past the end. */
    a->used += ALIGNMENT * ceil((count + MPC_LANES) * (double)size / ALIGNMENT);
    return place;
}

static mpc_real *reals(arena *a, double count) { return (mpc_real *)take(a, count, sizeof(mpc_real)); }

static void lay_out_problem(mpc_solver *s, arena *a)
{
    const mpc_shape shape = mpc_shape_of(s);
    const mpc_dims n = mpc_dims_of(s);
    const double N = n.N, models = shape.varying_model ? N : 1, weights = shape.varying_weights ? N : 1;
    const double row_sets = mpc_rows_vary(shape) ? N : 1;
    /* clang-format off */
    mpc_real **const row_arrays[] = {
        &s->offset, &s->lower, &s->upper, &s->softness, &s->bias, &s->y_target, &s->reach, &s->stiffness,
        &s->y_free, &s->y, &s->low, &s->high, &s->tolerance, &s->lambda, &s->last_lambda, &s->last_y,
        &s->rho, &s->v, &s->z, &s->force, &s->dy, &s->curvature, &s->normal,
        &s->factored_curvature, &s->factored_normal, &s->trial, &s->bend};
    mpc_real **const trajectories[] = {
        &s->target, &s->drift, &s->free, &s->move, &s->adjoint, &s->step, &s->centre, &s->last_plan, &s->gradient};
    /* clang-format on */

    s->row = (mpc_row *)take(a, n.rows, sizeof(mpc_row));
    s->Ft = reals(a, models * n.sp * n.z);
    s->F = reals(a, models * n.zp * n.s);
    s->c = reals(a, N * n.x);
    s->Q = reals(a, weights * n.x * n.x);
    s->R = reals(a, weights * n.u * n.u);
    s->R_du = reals(a, weights * n.u * n.u);
    s->Qf = reals(a, n.sp * n.z);
    s->W = reals(a, weights * n.sp * n.s);
    s->stated_rows = reals(a, (shape.varying_rows ? N : 1) * n.sp * n.rows);
    s->G = reals(a, row_sets * n.rp * n.s);
    s->Gt = reals(a, row_sets * n.sp * n.rows);
    s->factor.gains = reals(a, N * n.gain);
    s->adapted.gains = reals(a, n.rows ? N * n.gain : 0);
    s->input_scale = reals(a, n.u);
    s->damping = reals(a, n.sp);
    s->start = reals(a, n.z);
    s->scale = reals(a, n.rp);
    s->past_scale = reals(a, n.rp);
    s->feedforward = reals(a, n.all_inputs);
    s->w = reals(a, n.all_inputs);
    for (size_t i = 0; i < sizeof row_arrays / sizeof *row_arrays; i++) *row_arrays[i] = reals(a, n.all_rows);
    for (size_t i = 0; i < sizeof trajectories / sizeof *trajectories; i++) *trajectories[i] = reals(a, n.trajectory);
    for (int i = 0; i < 6; i++) s->matrix[i] = reals(a, n.sp * n.sp);
    for (int i = 0; i < 2; i++) {
        s->loaded[i] = reals(a, (double)n.sp * n.rp);
        s->stage[i] = reals(a, n.sp);
        s->row_scale[i] = reals(a, n.rp);
    }
}

static void lay_out_active_set(mpc_solver *s, arena *a)
{
    const mpc_dims n = mpc_dims_of(s);
    const int capacity = mpc_shape_of(s).capacity;
    const double longest = mpc_pad(n.all_inputs) + MPC_LANES;
    const double every_row = (double)n.N * n.rows * (n.u * (n.N + 1.0) / 2 + 2 * MPC_LANES);
    const double pool = capacity ? fmin(every_row, capacity * longest + SPARE_POOL) + MPC_CANDIDATES * longest : 0;
    mpc_real **const member_arrays[] = {&s->multiplier, &s->coupling, &s->direction, &s->carry};

    s->members = (mpc_member *)take(a, capacity, sizeof(mpc_member));
    s->is_member = (unsigned char *)take(a, n.all_rows, 1);
    s->response_at = (int *)take(a, n.all_rows, sizeof(int));
    s->J = reals(a, mpc_triangle(capacity));
    s->remainder = reals(a, n.all_inputs);
    s->responses = reals(a, pool);
    s->pool_size = (int)fmin(pool, MOST_ENTRIES);
    for (size_t i = 0; i < sizeof member_arrays / sizeof *member_arrays; i++)
        *member_arrays[i] = reals(a, capacity + 1);
}

/* Points the arrays into the block that starts at `base` with the solver itself. Returns the bytes used. */
static double lay_out(mpc_solver *s, char *base)
{
    arena a = {base, 0};
    take(&a, sizeof *s, 1);
    lay_out_problem(s, &a);
    if (mpc_shape_of(s).method == MPC_ADMM) s->cached.gains = reals(&a, (double)mpc_dims_of(s).N * mpc_dims_of(s).gain);
    else lay_out_active_set(s, &a);
    return a.used;
}

static char *aligned(void *memory) { return (char *)memory + (ALIGNMENT - (uintptr_t)memory % ALIGNMENT) % ALIGNMENT; }

MPC_API double mpc_bytes(const mpc_shape *shape)
{
    const double width = shape->nx + 2.0 * shape->nu + 2 * MPC_LANES;
    const double entries = (fmax(shape->horizon + 1.0, width)) * (width + shape->rows);
    if (entries > MOST_ENTRIES / 4) return entries * 8 * sizeof(mpc_real); /* a floor, and far too much */
    mpc_solver s;
    s.shape = *shape;
    return lay_out(&s, NULL) + ALIGNMENT;
}

MPC_API mpc_solver *mpc_create(const mpc_shape *shape, const mpc_row *rows, void *memory)
{
    mpc_solver *s = (mpc_solver *)(void *)aligned(memory);
    memset(memory, 0, (size_t)mpc_bytes(shape));
    s->shape = *shape;
    lay_out(s, (char *)s);

    const mpc_dims n = mpc_dims_of(s);
    for (int i = 0; i < n.rows; i++) s->row[i] = rows[i];
    for (int i = 0; i < n.all_rows; i++) s->lower[i] = -MPC_INFINITY, s->upper[i] = MPC_INFINITY;
    for (int k = 0; k < (shape->varying_model ? n.N : 1); k++) /* the input becomes the next stage's u_{k-1} */
        for (int j = 0; j < n.z - n.x; j++) mpc_Ft(s, n, k)[(n.x + j) * n.sp + n.z + j] = 1;
    s->settings.max_iter = 10000;
    s->settings.tol = -1;
    s->stale = MPC_STALE_ALL;
    return s;
}

MPC_API mpc_solver *mpc_clone(const mpc_solver *s, void *memory)
{
    mpc_solver *copy = (mpc_solver *)(void *)aligned(memory);
    memcpy(copy, s, (size_t)mpc_bytes(&s->shape) - ALIGNMENT);
    lay_out(copy, (char *)copy);
    copy->stale |= MPC_STALE_ACTIVE; /* the members point into the original */
    mpc_reset(copy);
    return copy;
}
