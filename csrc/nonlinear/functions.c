/* Calls the model, and the functions of the constraints and of the cost, along a plan. */
#include "../linalg/sizes.h"
#include "../problem/storage.h"
#include "differences.h"
#include "steps.h"

#define NL_SECOND_DIFFERENCE ((mpc_io)MPC_BY_PRECISION(1e-4, 3e-3))

/* Slopes that change by this share of themselves within that difference may have met a kink. */
#define NL_SUDDEN MPC_REAL(0.05)

/* The least tolerance, over the error that noise leaves in a slope. */
#define NL_NOISY_TOL MPC_REAL(0.2)

/* A function, with what the loops over it depend on: as values, which may be constants. */
typedef struct {
    const mpc_function *f;
    int role, size, ahead;
} nl_callee;

MPC_INLINE nl_callee nl_callee_of(const mpc_function *f)
{
    const nl_callee c = {.f = f, .role = f->role, .size = f->size, .ahead = f->ahead};
    return c;
}

MPC_INLINE int nl_columns(mpc_dims n, nl_callee c) { return c.ahead ? n.x : n.x + n.u; }

MPC_INLINE void nl_set_argument(mpc_planner *p, mpc_dims n, const mpc_real *stage)
{
    for (int i = 0; i < n.x; i++) p->argument[i] = (mpc_io)stage[i];
    for (int j = 0; j < n.u; j++) p->argument[n.x + j] = (mpc_io)stage[n.z + j];
}

/* Sets value, and as many derivatives as are wanted, at the argument. */
MPC_INLINE int nl_call(mpc_planner *p, mpc_dims n, nl_callee c, int k, int derivatives, int refines)
{
    const int columns = nl_columns(n, c);
    const mpc_evaluation e = {.x = p->argument,
                              .u = c.ahead ? NULL : p->argument + n.x,
                              .p = p->options.parameters ? p->functions.p + k * p->options.parameters : NULL,
                              .weights = p->value_weights,
                              .value = p->value,
                              .jacobian = derivatives ? p->jacobian : NULL,
                              .hessian = derivatives > 1 ? p->hessian : NULL};
    int stop = 0;
    if (c.f->integrate) {
        const int mesh = p->meshes[k];
        stop = c.f->integrate(c.f, columns, &e, p->meshes + k, refines, p->spare);
        p->refined |= p->meshes[k] != mesh;
    } else {
        stop = mpc_differentiate(c.f, c.size, n.x, columns, &e, p->spare);
    }
    mpc_real poison = 0;
    for (int i = 0; i < c.size; i++) poison += 0 * (mpc_real)p->value[i];
    if (!stop && poison == 0) return 1;
    p->fault.function = (int)(c.f - p->functions.list);
    p->fault.stage = k + c.ahead;
    p->fault.stopped = stop;
    return 0;
}

static MPC_SHARED int nl_call_again(mpc_planner *p, const mpc_function *f, int k, int derivatives, int refines)
{
    return nl_call(p, nl_dims(p), nl_callee_of(f), k, derivatives, refines);
}

MPC_API int nl_advance(mpc_planner *p, int k, const mpc_real *stage, mpc_real *next, int refines)
{
    const mpc_dims n = nl_dims(p);
    nl_set_argument(p, n, stage);
    if (!mpc_is_sound(n.x + n.u, p->argument) || !nl_call_again(p, p->functions.list, k, 0, refines)) return 0;
    for (int i = 0; i < n.x; i++) next[i] = (mpc_real)p->value[i];
    for (int j = 0; j < n.z - n.x; j++) next[n.x + j] = stage[n.z + j];
    return 1;
}

/* stage += share * weights' jacobian */
MPC_INLINE void nl_add_slopes(const mpc_planner *p, mpc_dims n, nl_callee c, mpc_real share, const mpc_real *weights,
                              mpc_real *stage)
{
    const int columns = nl_columns(n, c);
    for (int j = 0; j < columns; j++) {
        mpc_real sum = 0;
        for (int i = 0; i < c.size; i++) sum += weights[i] * (mpc_real)p->jacobian[i * columns + j];
        stage[nl_entry(n, j)] += share * sum;
    }
}

/* change = how the weighted slopes, which are `base` here, change with column j: by a difference to one `side`.
 * Returns the largest entry of that difference, or infinity. */
static mpc_real nl_difference_slopes(mpc_planner *p, const mpc_function *f, int k, const mpc_real *weights, int j,
                                     int side, const mpc_real *base, mpc_real *change)
{
    const mpc_dims n = nl_dims(p);
    const mpc_io v = p->argument[j];
    p->argument[j] += (mpc_io)side * mpc_difference_step(nl_is_hosted() && mpc_is_noisy(f)
                                                             ? MPC_IO(fmax)(NL_SECOND_DIFFERENCE, 4 * f->noise->step)
                                                             : NL_SECOND_DIFFERENCE,
                                                         v);
    const mpc_real h = (mpc_real)(p->argument[j] - v);
    const int finite = nl_call_again(p, f, k, 1, 0);
    mpc_real largest = 0;
    p->argument[j] = v;
    if (!finite) return MPC_INFINITY;
    mpc_scale(n.sp, -1 / h, base, change);
    nl_add_slopes(p, n, nl_callee_of(f), 1 / h, weights, change);
    for (int i = 0; i < n.s; i++) largest = mpc_max(largest, mpc_abs(h * change[i]));
    return largest;
}

/* Adds a function's curvature to a block, by differences of its Jacobian. Across a kink they are huge, and mean
 * nothing; the two sides then disagree. Fails only if the function asks to stop. */
static int nl_difference_curvature(mpc_planner *p, const mpc_function *f, int k, const mpc_real *weights,
                                   mpc_real *block)
{
    const mpc_dims n = nl_dims(p);
    const mpc_fault fault = p->fault;
    mpc_real *base = nl_qp(p)->stage0, *change = nl_qp(p)->stage1, size = 0;
    mpc_zero(n.sp, base);
    nl_add_slopes(p, n, nl_callee_of(f), 1, weights, base);
    for (int i = 0; i < n.s; i++) size = mpc_max(size, mpc_abs(base[i]));
    for (int j = 0; j < nl_columns(n, nl_callee_of(f)); j++) {
        const mpc_real ahead = nl_difference_slopes(p, f, k, weights, j, 1, base, change);
        const int checks = ahead > NL_SUDDEN * size && !p->fault.stopped, to = nl_entry(n, j);
        const mpc_real behind = checks ? nl_difference_slopes(p, f, k, weights, j, -1, base, change) : ahead;
        if (p->fault.stopped) return 0;
        if (!(mpc_abs(ahead - behind) <= mpc_min(ahead, behind) / 2)) continue;
        for (int i = 0; i < n.s; i++) {
            if (k + f->ahead == n.N && i >= n.z) break;
            block[to * n.sp + i] += change[i] / 2;
            block[i * n.sp + to] += change[i] / 2;
        }
    }
    p->fault = fault;
    return 1;
}

/* Sets pull, from the value of a residual or of a cost. Returns what that costs. */
static mpc_real nl_price_value(mpc_planner *p, const mpc_function *f, int k)
{
    mpc_real cost = 0;
    p->pull[0] = 1;
    if (f->role == MPC_COST) return (mpc_real)p->value[0];
    const mpc_io *target = mpc_stage_of(f->target, k, f->size), *W = mpc_stage_of(f->weight, k, f->size * f->size);
    for (int i = 0; i < f->size; i++) {
        mpc_io pull = 0;
        for (int j = 0; j < f->size; j++) pull += W[i * f->size + j] * (p->value[j] - target[j]);
        p->pull[i] = (mpc_real)pull;
        cost += (mpc_real)(pull * (p->value[i] - target[i]) / 2);
    }
    return cost;
}

/* Takes in the value and the Jacobian of the model or of a constraint. */
MPC_INLINE void nl_take_rows(mpc_planner *p, mpc_dims n, nl_callee c, int k, nl_point *point, nl_depth depth,
                             const mpc_real *weights, int weighed)
{
    const int columns = nl_columns(n, c), model = c.role == MPC_MODEL;
    mpc_real *held = model ? MPC_EDIT(nl_qp(p), Ft, mpc_Ft(nl_qp(p), n, k)) : nl_row(p, n, k, c.f->row);
    mpc_real *out = model ? point->defect + (k + 1) * n.sp : point->y + k * n.rp + c.f->row;
    for (int i = 0; i < c.size; i++) out[i] = (mpc_real)p->value[i] - (model ? point->plan[(k + 1) * n.sp + i] : 0);
    if (nl_has_curvature() && depth == NL_SHEAR && weighed) {
        mpc_real *shear = p->shear + (k + c.ahead) * n.sp;
        nl_add_slopes(p, n, c, 1, weights, shear);
        mpc_matvec(n.s, c.size, held, weights, NULL, nl_qp(p)->stage0);
        mpc_axpy(n.sp, -1, nl_qp(p)->stage0, shear);
    }
    for (int i = 0; i < c.size && depth >= NL_JACOBIANS; i++, held += n.sp) {
        const mpc_io *row = p->jacobian + i * columns;
        for (int j = 0; j < n.x; j++) held[j] = (mpc_real)row[j];
        for (int j = n.x; j < columns; j++) held[j + n.z - n.x] = (mpc_real)row[j];
    }
}

MPC_INLINE int nl_call_at(mpc_planner *p, mpc_dims n, nl_callee c, int k, nl_point *point, nl_depth depth)
{
    const int stage = k + c.ahead, columns = nl_columns(n, c), is_term = c.role >= MPC_RESIDUAL;
    const mpc_real *weights = is_term               ? p->pull
                              : c.role == MPC_MODEL ? p->costate + (k + 1) * n.sp
                                                    : p->lambda + k * n.rp + c.f->row;
    int weighed = is_term;
    nl_set_argument(p, n, point->plan + stage * n.sp);
    if (is_term && depth == NL_HESSIANS && c.f->differentiates > 1) { /* its weights follow from its value */
        if (c.role == MPC_RESIDUAL && !nl_call_again(p, c.f, k, 0, 0)) return 0;
        nl_price_value(p, c.f, k);
    }
    for (int i = 0; i < c.size && depth != NL_VALUES; i++) {
        weighed |= weights[i] != 0;
        p->value_weights[i] = (mpc_io)weights[i];
    }
    const int curves = nl_has_curvature() && depth == NL_HESSIANS && weighed, knows = curves && c.f->differentiates > 1;
    if (!nl_call(p, n, c, k, knows + (depth >= NL_JACOBIANS || (depth == NL_SHEAR && weighed)), depth >= NL_JACOBIANS))
        return 0;

    if (is_term) point->cost += nl_price_value(p, c.f, k);
    else nl_take_rows(p, n, c, k, point, depth, weights, weighed);
    if (is_term && depth != NL_VALUES) nl_add_slopes(p, n, c, 1, weights, point->gradient + stage * n.sp);
    for (int i = 0; i < c.size * columns && c.role == MPC_RESIDUAL && depth >= NL_JACOBIANS; i++)
        p->slopes[k * p->options.slopes + c.f->row + i] = p->jacobian[i];
    if (!curves) return 1;
    mpc_real *block = p->curvature + stage * nl_block(n);
    if (!knows) return nl_difference_curvature(p, c.f, k, weights, block);
    if (!mpc_io_all_finite(columns * columns, p->hessian)) return 1;
    for (int j = 0; j < columns; j++)
        nl_add_columns(n, columns, 1, p->hessian + j * columns, block + nl_entry(n, j) * n.sp);
    return 1;
}

/* A constraint that does not hold at a stage has no bounds there, and its function need not be defined. */
static void nl_skip(mpc_planner *p, const mpc_function *f, int k, nl_point *point, nl_depth depth)
{
    const mpc_dims n = nl_dims(p);
    for (int i = 0; i < f->size && f->role == MPC_CONSTRAINT; i++) {
        point->y[k * n.rp + f->row + i] = 0;
        if (depth >= NL_JACOBIANS) mpc_zero(n.sp, nl_row(p, n, k, f->row + i));
    }
}

static int nl_call_along(mpc_planner *p, const mpc_function *f, nl_point *point, nl_depth depth)
{
    const mpc_dims n = nl_dims(p);
    for (int k = 0; k < n.N; k++) {
        if (f->counted && f->counted[k] == 0) nl_skip(p, f, k, point, depth);
        else if (!nl_call_at(p, n, nl_callee_of(f), k, point, depth)) return 0;
    }
    return 1;
}

/* With all that is known of a model spelt out, so that its loops unroll. */
MPC_INLINE int nl_model_sized(mpc_planner *p, mpc_dims n, int nx, int nu, nl_point *point, nl_depth depth)
{
    const nl_callee model = {.f = p->functions.list, .role = MPC_MODEL, .size = nx, .ahead = 0};
    n.x = nx;
    n.u = nu;
    for (int k = 0; k < n.N; k++)
        if (!nl_call_at(p, n, model, k, point, depth)) return 0;
    return 1;
}

static MPC_SHARED int nl_call_model(mpc_planner *p, nl_point *point, nl_depth depth)
{
    mpc_dims sizes = nl_dims(p);
    sizes.z = sizes.x;
#define MODEL(nx, nu) return nl_model_sized(p, nl_dims(p), nx, nu, point, depth)
    MPC_WITH_SMALL_SIZES(MODEL, sizes)
#undef MODEL
}

MPC_API int nl_measure_noise(mpc_planner *p, int k)
{
    const mpc_dims n = nl_dims(p);
    int grew = 0;
    for (const mpc_function *f = p->functions.list; f < p->functions.list + p->functions.count; f++) {
        if (!f->noise) continue;
        int at = k;
        while (f->counted && f->counted[at] == 0 && (at = (at + 1) % n.N) != k) {
        }
        const mpc_io known = f->noise->share;
        const mpc_evaluation e = {.x = p->argument,
                                  .u = f->ahead ? NULL : p->argument + n.x,
                                  .p = p->options.parameters ? p->functions.p + at * p->options.parameters : NULL};
        nl_set_argument(p, n, p->now.plan + (at + f->ahead) * n.sp);
        if (mpc_measure_noise(f, n.x, nl_columns(n, nl_callee_of(f)), &e, p->spare)) {
            p->fault.function = (int)(f - p->functions.list);
            p->fault.stopped = 1;
            return 0;
        }
        if (!mpc_is_noisy(f)) continue;
        grew |= f->noise->share > 10 * known;
        p->blur = mpc_max(p->blur, (mpc_real)f->noise->share);
        p->tol = mpc_max(p->tol, NL_NOISY_TOL * (mpc_real)(f->noise->step * f->noise->step));
    }
    return grew;
}

MPC_API int nl_call_functions(mpc_planner *p, nl_point *point, nl_depth depth, int simulated)
{
    const mpc_function *model = p->functions.list;
    if (simulated) mpc_zero(nl_dims(p).trajectory, point->defect);
    else if (!nl_call_model(p, point, depth)) return 0;
    for (const mpc_function *f = model + 1; f < model + p->functions.count; f++) {
        if (!f->call) nl_measure_distances(p, f, point, depth);
        else if (!nl_call_along(p, f, point, depth)) return 0;
    }
    return 1;
}
