/* The likeliest step that keeps the bounds. In the smoother's free coordinates it is the shortest vector that keeps
 * some linear rows. Few of those matter, so a row is worked out only once it is violated, and reflections then take the
 * rows so far into as few variables, for the dense active-set method of qp/small.c. */
#include "stages.h"

/* The share of an entry's deviation by which a bound counts as holding. The estimate is then clipped. */
#define MHE_SLACK MPC_BY_PRECISION(1e-8, 1e-4)

/* A row of length 1 depends on the others if no more than this is left of it. */
#define MHE_DEPENDENT MPC_BY_PRECISION(1e-11, 1e-5)

/* Bounds that lie so many deviations away cannot be kept: what moves there is only the rounding of S. */
#define MHE_OUT_OF_REACH MPC_BY_PRECISION(1e7, 1e4)

#define MHE_ROUNDS_BY_ROW 4

/* The rows, each of which is listed as (slot z + entry) 2 + whether it is the upper bound. */
typedef struct {
    int first, last, free; /* the stages, and their coordinates */
    int *count, *list;
    int built, rank; /* the first so many of the list are in the arrays below, and span so many variables */
    mpc_real *coordinates, *reflectors;
    mpc_real *triangle, *room; /* each row in those variables, packed; and what it may be at most */
    mpc_real *multipliers, *scratch;
} mhe_rows;

/* By how much `step` takes entry i of a stage past a bound. */
MPC_INLINE mpc_real mhe_excess(const mhe_estimator *e, const mhe_stage *s, const mpc_real *step, int i, int is_upper)
{
    const mpc_real past = ((mpc_real)s->z[i] - (mpc_real)(is_upper ? e->upper : e->lower)[i]) + step[i];
    return is_upper ? past : -past;
}

static MPC_SHARED mpc_real mhe_slack(const mhe_estimator *e, int k, int i, int last)
{
    const mhe_dims n = mhe_dims_of(e);
    const mhe_stage s = mhe_stage_at(e, n, k);
    const mpc_real deviation = mpc_sqrt(mpc_min(s.variance[i], mhe_stage_at(e, n, last).variance[i]));
    return MHE_SLACK * deviation + 8 * MPC_EPSILON * (mpc_abs((mpc_real)s.z[i]) + mpc_abs(s.unbounded[i]));
}

MPC_INLINE int mhe_place_in_list(const mhe_rows *r, int row)
{
    int place = 0;
    while (place < *r->count && r->list[place] != row) place++;
    return place;
}

/* Lists the worst violation of each entry's bounds, as far as there is room. Returns whether there is any. */
static int mhe_list_violated(const mhe_estimator *e, mhe_rows *r)
{
    const mhe_dims n = mhe_dims_of(e);
    int any = 0;
    for (int side = 0; side < 2 * n.z; side++) {
        const int i = side / 2, is_upper = side % 2;
        mpc_real most = 0;
        int worst = -1;
        if (!mpc_io_is_finite((is_upper ? e->upper : e->lower)[i])) continue;
        for (int k = r->first; k <= r->last; k++) {
            const mhe_stage s = mhe_stage_at(e, n, k);
            const mpc_real excess = mhe_excess(e, &s, s.step, i, is_upper);
            const int row = mhe_slot_of(e, n, k) * 2 * n.z + side;
            if (excess <= most || excess <= mhe_slack(e, k, i, r->last) || mhe_place_in_list(r, row) < r->built)
                continue;
            most = excess;
            worst = row;
        }
        any |= worst >= 0;
        if (worst >= 0 && *r->count < n.capacity && mhe_place_in_list(r, worst) == *r->count)
            r->list[(*r->count)++] = worst;
    }
    return any;
}

/* The stage that has a row's slot, which may lie past the last. */
MPC_INLINE int mhe_stage_of_row(const mhe_estimator *e, mhe_dims n, int row)
{
    const int slot = row / (2 * n.z), k = slot - 1 - e->live->first;
    return !slot ? MHE_FILTER : k < 0 ? k + n.slots : k;
}

/* Works out the next row of the list. Returns 0 if it is violated, and out of reach. */
static int mhe_build_row(const mhe_estimator *e, mhe_rows *r)
{
    const mhe_dims n = mhe_dims_of(e);
    const int place = r->built++, row = r->list[place], k = mhe_stage_of_row(e, n, row), i = row / 2 % n.z;
    const int width = r->free - r->rank;
    const mhe_stage s = mhe_stage_at(e, n, k);
    mpc_real *v = r->reflectors + r->rank * MPC_REFLECTOR(n.free), *packed = r->triangle + place * (place + 1) / 2;
    mpc_zero(r->free, v);
    mhe_find_slopes(e, k, i, r->last, v);

    const mpc_real length = mpc_sqrt(mpc_dot_exactly(r->free, v, v));
    const mpc_real room = mhe_slack(e, k, i, r->last) / 2 - mhe_excess(e, &s, s.unbounded, i, row % 2);
    if (room < -MHE_OUT_OF_REACH * length) return 0;
    const mpc_real scale = length > 0 ? (row % 2 ? 1 : -1) / length : 0;
    r->room[place] = room * mpc_abs(scale);
    for (int j = 0; j < r->free; j++) v[j] *= scale;
    for (int j = 0; j < r->rank; j++) mpc_reflect(r->free - j, r->reflectors + j * MPC_REFLECTOR(n.free), 0, v);
    for (int j = 0; j <= place; j++) packed[j] = j < r->rank ? v[r->free - 1 - j] : 0;
    const mpc_real own = width ? mpc_make_reflector(width, v) : 0;
    if (mpc_abs(own) > MHE_DEPENDENT) packed[r->rank++] = own;
    return 1;
}

/* Sets the coordinates and the multipliers, for the rows that are built. */
static int mhe_solve_rows(const mhe_estimator *e, mhe_rows *r)
{
    const mhe_dims n = mhe_dims_of(e);
    const int size = r->rank, m = r->built;
    mpc_real *P = r->scratch, *A = P + size * size, *q = A + m * size, *x = q + size, cost;
    mpc_zero((int)(x - P), P);
    for (int j = 0; j < size; j++) P[j * size + j] = 1;
    for (int i = 0; i < m; i++) mpc_copy(mpc_fewer(i + 1, size), r->triangle + i * (i + 1) / 2, A + i * size);
    const mpc_small_status status = mpc_small_solve(size, m, P, q, A, r->room, x, r->multipliers, &cost, x + size,
                                                    e->indices + 2 * (n.capacity + 1));
    if (status != MPC_SMALL_SOLVED) return status == MPC_SMALL_INFEASIBLE ? MPC_INFEASIBLE : MPC_NUMERICAL;
    if (2 * cost > MHE_OUT_OF_REACH * MHE_OUT_OF_REACH) return MPC_INFEASIBLE;

    for (int j = 0; j < r->free; j++) r->coordinates[r->free - 1 - j] = j < size ? x[j] : 0;
    for (int j = size - 1; j >= 0; j--)
        mpc_reflect(r->free - j, r->reflectors + j * MPC_REFLECTOR(n.free), 1, r->coordinates);
    return MPC_SOLVED;
}

/* Leaves only the active rows in the list, and none of them built. Returns whether any has gone. */
static int mhe_drop_inactive(mhe_rows *r)
{
    const int before = *r->count;
    *r->count = 0;
    for (int place = 0; place < r->built; place++)
        if (r->multipliers[place] > 0) r->list[(*r->count)++] = r->list[place];
    r->built = r->rank = 0;
    return *r->count < before;
}

/* The window starts from the rows that were last active, at the stages that it still has. */
static mhe_rows mhe_start_rows(const mhe_estimator *e, int first, int last)
{
    const mhe_dims n = mhe_dims_of(e);
    const int m = n.capacity;
    mhe_rows r;
    r.first = first, r.last = last, r.free = n.z + (last - first) * n.q, r.built = r.rank = 0;
    r.count = e->indices + (first == MHE_FILTER ? 0 : m + 1), r.list = r.count + 1;
    r.coordinates = mhe_scratch(e) + n.scratch + (n.slots + 1) * n.stage;
    r.reflectors = r.coordinates + MPC_REFLECTOR(n.free), r.triangle = r.reflectors + m * MPC_REFLECTOR(n.free);
    r.room = r.triangle + m * (m + 1) / 2, r.multipliers = r.room + m, r.scratch = r.multipliers + m;

    const int before = first == MHE_FILTER ? 0 : *r.count;
    *r.count = 0;
    for (int place = 0; place < before; place++)
        if (mhe_stage_of_row(e, n, r.list[place]) <= last) r.list[(*r.count)++] = r.list[place];
    return r;
}

MPC_API int mhe_find_step(const mhe_estimator *e, int first, int last)
{
    const mhe_dims n = mhe_dims_of(e);
    mhe_smooth(e, first, last, NULL);
    if (!n.capacity) return MPC_SOLVED;
    for (int k = first; k <= last; k++)
        mpc_copy_stage(n.z, mhe_stage_at(e, n, k).step, mhe_stage_at(e, n, k).unbounded);

    mhe_rows r = mhe_start_rows(e, first, last);
    for (int round = 0; mhe_list_violated(e, &r); round++) {
        if (round > MHE_ROUNDS_BY_ROW * (n.capacity + 1)) return MPC_MAX_ITER;
        if (r.built == n.capacity) {
            if (mhe_drop_inactive(&r)) continue;
            return MPC_FULL;
        }
        while (r.built < *r.count) {
            if (first != MHE_FILTER && mhe_is_told_to_stop(e)) return MPC_TIME_LIMIT;
            if (!mhe_build_row(e, &r)) return MPC_INFEASIBLE;
        }
        const int status = mhe_solve_rows(e, &r);
        if (status != MPC_SOLVED) return status;
        mhe_smooth(e, first, last, r.coordinates);
    }
    mhe_drop_inactive(&r);
    return MPC_SOLVED;
}
