/* The quadratic model of the problem about a plan: Gauss-Newton's, with the curvature where that is convex. */
#include "../linalg/sizes.h"
#include "steps.h"

#define NL_SINGULAR_DAMPING MPC_BY_PRECISION(1e-8, 1e-4) /* the least, for weights that are singular */
#define NL_ECONOMIC_DAMPING MPC_BY_PRECISION(1e-5, 1e-2) /* and where prices would throw a plan far */
#define NL_ACTIVE_STIFFENING MPC_REAL(300) /* of an active row, along which the curvature need not be convex */
#define NL_FIRST_DAMPING MPC_REAL(1e-3)
#define NL_TOP_DAMPING MPC_REAL(1e8)

/* Curvature that is not convex is given up by this share at first, and then by twice as much each time. */
#define NL_FIRST_DOUBT MPC_REAL(0.1)
#define NL_LEAST_TRUST MPC_REAL(0.2)

/* A whole step has the curvature only if this multiple of it would be convex too. */
#define NL_MARGIN MPC_REAL(1.5)

/* A row's firmness is at most this multiple of its least over the horizon: the first stages are barely in reach. */
#define NL_FIRMNESS_RANGE MPC_REAL(1e2)

/* What moving the inputs across their ranges would do to the cost at a stage, were nothing to cancel. */
static mpc_real nl_find_stake(mpc_planner *p)
{
    const mpc_dims n = nl_dims(p);
    mpc_real *g = p->scratch, stake = 0, lower, upper;
    mpc_copy(n.trajectory, p->now.gradient, g);
    nl_find_costates(p, 0, g);
    for (int j = 0; j < n.u; j++) {
        mpc_real least = 0, sum = 0;
        for (int at = (n.N - 1) * n.sp + n.z + j; at >= 0;
             at -= n.sp) { /* an unstable plant's would grow without end */
            const mpc_real own = mpc_abs(p->now.gradient[at]), pull = own + mpc_abs(g[at] - p->now.gradient[at]);
            if (least == 0) least = pull;
            sum += mpc_min(pull, own + (mpc_real)(n.N * n.N) * least);
        }
        stake += sum * nl_input_range(p, j, &lower, &upper);
    }
    return stake / (mpc_real)(n.N * n.u);
}

static void nl_compose_all(mpc_planner *p)
{
    const mpc_dims n = nl_dims(p);
    const int is_held = nl_is_hosted() && !nl_has_terms(p) && !p->damped;
    if (is_held) mpc_copy(n.N * nl_block(n), p->tracking, nl_weight(p, n, 0));
    for (int k = is_held || mpc_is_composed() ? n.N : 0; k <= n.N; k++)
        nl_compose_weights(p, k, p->damped, nl_weight(p, n, k));
}

MPC_API void nl_measure_inputs(mpc_planner *p)
{
    const mpc_factor *f = nl_factor(p);
    const mpc_dims n = nl_dims(p);
    int linear = mpc_shape_of(&f->qp).prices;
    mpc_real lower, upper;
    for (int i = 0; i < p->functions.count; i++) linear |= p->functions.list[i].role == MPC_COST;
    for (int j = 0; j < n.u && mpc_has_prices(&f->qp); j++)
        f->edit_proximal_basis[MPC_SPANS + j] = nl_input_range(p, j, &lower, &upper);
    const int is_plain = nl_is_hosted() && !nl_has_terms(p);
    const mpc_hessian plain = {.W = p->tracking, .terminal = p->problem->Qf},
                      H = is_plain ? plain : mpc_hessian_of(&f->qp);
    p->damped = 0;
    if (!is_plain) nl_compose_all(p);
    const mpc_real *first = mpc_W(&f->qp, n, H, 0);
    for (int i = 0; i < n.s; i++) p->diagonal[i] = first[i * n.sp + i];
    for (int i = 0; i < n.x; i++) p->diagonal[n.sp + i] = H.terminal[i * n.sp + i];
    mpc_measure_inputs(f, H, p->problem->softness);
    if (!linear && !f->is->regularised_by_rows) {
        p->stake = 0;
        return;
    }
    p->stake = mpc_max(p->iterations ? p->stake : p->stake / 2, nl_find_stake(p)); /* which is zero at an optimum */
    for (int j = 0; j < n.u && p->stake > 0; j++) {
        const mpc_real range = nl_input_range(p, j, &lower, &upper), own = p->diagonal[n.z + j];
        f->edit_input_scale[j] =
            mpc_max(f->is->regularised_by_rows ? own : f->input_scale[j], p->stake / (range * range));
    }
}

/* A weight on x_k is the same on the cost-to-go from stage k. A state that costs nothing takes the least weight. */
static void nl_damp_states(mpc_planner *p, mpc_real damping)
{
    const mpc_dims n = nl_dims(p);
    mpc_real *weight = p->damper, least = nl_factor(p)->input_scale[0];
    for (int i = 0; i < n.x; i++) {
        weight[i] = mpc_max(p->diagonal[i], p->diagonal[n.sp + i]);
        if (weight[i] > 0) least = mpc_min(least, weight[i]);
    }
    for (int i = 0; i < n.x; i++) weight[i] = damping * mpc_max(weight[i], least);
}

MPC_API void nl_add_row_square(mpc_planner *p, int k, int i, const mpc_real *row, mpc_real weight)
{
    const mpc_dims n = nl_dims(p);
    mpc_real *block = nl_weight(p, n, nl_stage_read(p, k, i));
    for (int j = 0; j < n.s; j++)
        if (row[j] != 0) mpc_axpy(n.sp, weight * row[j], row, block + j * n.sp);
}

MPC_API void nl_assemble(mpc_planner *p, mpc_real trust, const mpc_real *stiffening)
{
    const mpc_dims n = nl_dims(p);
    const mpc_real on_inputs = p->least_damping + (trust > 0 ? p->bend : 0) + (p->options.damp_states ? 0 : p->damping);
    if (p->options.damp_states) nl_damp_states(p, p->damping);
    for (int j = 0; j < n.u; j++) p->damper[n.z + j] = on_inputs * nl_factor(p)->input_scale[j];
    p->damped = on_inputs > 0 || p->damping > 0;
    nl_compose_all(p);
    if (!nl_has_curvature()) return;
    if (trust > 0) mpc_axpy(n.N * nl_block(n), trust, p->curvature, nl_weight(p, n, 0));
    if (trust > 0) mpc_axpy(n.sp * n.z, trust, p->curvature + n.N * nl_block(n), nl_weight(p, n, n.N));
    for (int k = 0; k < n.N && stiffening; k++) {
        for (int i = 0; i < mpc_interval_rows(nl_qp(p)); i++)
            if (stiffening[k * n.rp + i] != 0) nl_add_row_square(p, k, i, nl_row(p, n, k, i), stiffening[k * n.rp + i]);
    }
    if (mpc_has_cones(nl_iterate(p)) && stiffening) nl_stiffen_cones(p, stiffening);
}

static int nl_factorise_convex(mpc_planner *p, const mpc_real *stiffening)
{
    while (!nl_is_late(p)) {
        nl_assemble(p, 0, stiffening);
        if (mpc_factorise_plainly(nl_factor(p), stiffening && nl_shoots(p) ? MPC_ROUNDING : MPC_LEAST_PIVOT)) return 1;
        p->least_damping =
            mpc_max(nl_is_economic(p) ? NL_ECONOMIC_DAMPING : NL_SINGULAR_DAMPING, 100 * p->least_damping);
        if (p->least_damping > NL_TOP_DAMPING) break;
    }
    return 0;
}

static int nl_is_convex(mpc_planner *p, const mpc_real *stiffening)
{
    if (nl_is_late(p)) return 0;
    nl_assemble(p, p->trust, stiffening);
    return mpc_factorise_plainly(nl_factor(p), nl_is_economic(p) ? NL_ECONOMIC_DAMPING / 2 : MPC_LEAST_PIVOT);
}

/* Returns whether any row is active. One that gives would feel more than a little of it. */
static int nl_stiffen_active_rows(mpc_planner *p)
{
    const mpc_real share = nl_is_economic(p) ? 1 / NL_ECONOMIC_DAMPING : NL_ACTIVE_STIFFENING;
    int any = 0;
    mpc_zero(nl_dims(p).all_rows, p->stiffening);
    VEC_FOR (first, nl_dims(p).all_rows) {
        for (int lanes = vec_any_above(vec_abs(vec_load(p->lambda + first)), vec_all(0)); lanes; any = 1) {
            const int i = first + vec_take_lane(&lanes), holds = mpc_withstands(nl_qp(p), i, mpc_abs(p->lambda[i]));
            const mpc_real stiffening = share * p->firmness[i];
            p->stiffening[i] = holds ? stiffening : stiffening / (1 + 5 * stiffening * nl_give(p)[i]);
        }
    }
    return any;
}

/* A step of SQP stiffens its active rows only once the curvature has needed that. Returns whether it is convex. */
static int nl_try_stiffening(mpc_planner *p, const mpc_real **stiffening)
{
    if (!p->stiffens && nl_is_convex(p, NULL)) return 1;
    if (!nl_stiffen_active_rows(p)) return p->stiffens && nl_is_convex(p, NULL);
    if (p->stiffens < 2 && nl_measure_firmness(p)) nl_stiffen_active_rows(p);
    *stiffening = p->stiffening;
    p->stiffens = 1 + nl_is_convex(p, *stiffening);
    return p->stiffens == 2;
}

/* Weights that are barely convex would throw a step far, and no search follows a whole one. */
static int nl_factorise_with_margin(mpc_planner *p)
{
    p->trust = NL_MARGIN;
    p->trust = nl_is_convex(p, NULL) ? 1 : 0;
    return (p->trust > 0 && nl_is_convex(p, NULL)) || nl_factorise_convex(p, NULL);
}

MPC_API int nl_factorise(mpc_planner *p)
{
    const int sqp = !nl_shoots(p);
    const mpc_real *stiffening = sqp ? NULL : p->stiffening, last_bend = p->bend;
    p->bend = 0;
    if (nl_is_economic(p)) p->least_damping = mpc_max(p->least_damping, NL_ECONOMIC_DAMPING);
    if (!nl_has_curvature()) return nl_factorise_convex(p, NULL);
    if (p->trust > 0 && p->sqp.whole && !nl_is_economic(p)) return nl_factorise_with_margin(p);
    if (p->trust > 0 && (sqp ? nl_try_stiffening(p, &stiffening) : nl_is_convex(p, stiffening))) return 1;

    /* Squares are convex without their curvature. Any other cost would be left with nothing, so that is damped. */
    if (p->trust > 0 && nl_is_economic(p)) {
        for (p->bend = mpc_max(last_bend / 8, 10 * NL_ECONOMIC_DAMPING); p->bend < NL_TOP_DAMPING; p->bend *= 4) {
            if (!nl_is_convex(p, stiffening)) continue;
            p->bend *= MPC_REAL(1.5); /* off the edge, where a step has no bound */
            return nl_is_convex(p, stiffening);
        }
        p->bend = 0;
    }
    while ((p->trust -= NL_FIRST_DOUBT + (1 - p->trust)) >= NL_LEAST_TRUST)
        if (nl_is_convex(p, stiffening)) return 1;
    p->trust = 0;
    return nl_factorise_convex(p, sqp ? NULL : stiffening);
}

MPC_API int nl_measure_firmness(mpc_planner *p)
{
    const mpc_dims n = nl_dims(p);
    const mpc_real damping = p->damping;
    if (!n.rows) return 1;
    p->damping = nl_is_economic(p) ? 1 : 0;
    const int factorised = nl_factorise_convex(p, NULL);
    p->damping = damping;
    if (!factorised || nl_is_late(p)) return 0;
    mpc_measure_row_scale(nl_factor(p), 0);
    nl_read_firmness(p);
    return 1;
}

MPC_API void nl_read_firmness(mpc_planner *p)
{
    const mpc_dims n = nl_dims(p);
    for (int i = 0; i < n.rows; i++) {
        mpc_real least = MPC_INFINITY;
        for (int at = i; at < n.all_rows; at += n.rp) least = mpc_min(least, nl_factor(p)->inverse_variance[at]);
        for (int at = i; at < n.all_rows; at += n.rp)
            p->firmness[at] = mpc_min(nl_factor(p)->inverse_variance[at], NL_FIRMNESS_RANGE * least);
    }
}

MPC_API int nl_adapt_damping(mpc_planner *p, mpc_real length)
{
    if (length == 1) p->damping = p->damping > NL_FIRST_DAMPING ? p->damping / 5 : 0;
    else if (length == 0) p->damping = mpc_max(100 * p->damping, 100 * NL_FIRST_DAMPING);
    else if (length < MPC_REAL(0.5))
        p->damping = mpc_max(p->damping, NL_FIRST_DAMPING) / mpc_max(length, MPC_REAL(0.1));
    return p->damping <= NL_TOP_DAMPING;
}

MPC_API void nl_row_changes(const mpc_planner *p, const mpc_real *step, int functions, mpc_real *dy)
{
    const mpc_dims n = nl_dims(p);
    const int stride = mpc_shape_of(nl_qp(p)).varying_rows ? n.sp * n.rows : 0;
    for (int i = 0; i < n.rows; i++) {
        const mpc_row row = p->problem->row[i];
        const mpc_real *stage = step + mpc_looks_ahead(p->problem, i) * n.sp;
        const mpc_real *entry = stage + (row.reads == MPC_STATE ? 0 : n.z) + row.entry;
        mpc_real *out = dy + i;
        const mpc_real *entries = nl_row(p, n, 0, i);
        if (row.reads > MPC_STATE && !functions && nl_is_function(p, i)) continue;
        if (row.reads > MPC_STATE)
            for (int k = 0; k < n.N; k++) out[k * n.rp] = mpc_dot(n.sp, entries + k * stride, stage + k * n.sp);
        else if (row.reads == MPC_RATE)
            for (int k = 0; k < n.N; k++) out[k * n.rp] = entry[k * n.sp] - entry[k * n.sp - n.u];
        else
            for (int k = 0; k < n.N; k++) out[k * n.rp] = entry[k * n.sp];
    }
}

MPC_API void nl_add_multipliers(const mpc_planner *p, mpc_real *g)
{
    const mpc_dims n = nl_dims(p);
    for (int k = 0; k < n.N; k++) {
        const mpc_real *multiplier = p->lambda + k * n.rp;
        VEC_FOR (first, n.rows) {
            for (int lanes = vec_any_above(vec_abs(vec_load(multiplier + first)), vec_all(0)); lanes;) {
                const int i = first + vec_take_lane(&lanes);
                mpc_axpy(n.sp, multiplier[i], nl_row(p, n, k, i), g + nl_stage_read(p, k, i) * n.sp);
            }
        }
    }
}

MPC_INLINE void nl_costates_sized(const mpc_planner *p, mpc_dims n, int closed, mpc_real *g)
{
    for (int k = n.N - 1; k >= 0; k--) {
        mpc_real *h = g + k * n.sp;
        mpc_times_Ft(nl_qp(p), n, k, h + n.sp, h, h);
        if (!closed) continue;
        mpc_eliminate_input(n.z, n.u, nl_factor(p)->gains + k * n.gain, h, nl_qp(p)->stage0, nl_qp(p)->stage1);
        for (int i = 0; i < n.z; i++) h[i] = nl_qp(p)->stage0[i];
    }
}

MPC_API MPC_SHARED void nl_find_costates(const mpc_planner *p, int closed, mpc_real *g)
{
    const mpc_dims n = nl_dims(p);
#define COSTATES(z, u) nl_costates_sized(p, mpc_dims_for(mpc_shape_of(nl_qp(p)), z, u), closed, g)
    MPC_WITH_SMALL_SIZES(COSTATES, n)
#undef COSTATES
}
