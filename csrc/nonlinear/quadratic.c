/* The quadratic model of the problem about a plan: Gauss-Newton's, with the curvature where that is convex. */
#include "steps.h"

#define NL_SINGULAR_DAMPING MPC_BY_PRECISION(1e-8, 1e-4) /* the least, for weights that are singular */
#define NL_FIRST_DAMPING MPC_REAL(1e-3)
#define NL_TOP_DAMPING MPC_REAL(1e8)

/* Curvature that is not convex is given up by this share at first, and then by twice as much each time. */
#define NL_FIRST_DOUBT MPC_REAL(0.1)
#define NL_LEAST_TRUST MPC_REAL(0.2)

/* A row's firmness is at most this multiple of its least over the horizon: the first stages are barely in reach. */
#define NL_FIRMNESS_RANGE MPC_REAL(1e2)

MPC_API void nl_read_weights(mpc_planner *p)
{
    const mpc_problem *problem = p->problem;
    const mpc_dims n = nl_dims(p);
    const int news = problem->live->news;
    if (news & MPC_NEW_HESSIAN) mpc_fill_weights(problem, p->weights.W);
    if ((news & MPC_NEW_TAIL) && problem->live->follows) /* with no model to follow, the last Q stands in */
        mpc_transpose(n.x, n.x, problem->Q + (n.N - 1) * n.x * n.x, n.x, p->weights.terminal, n.sp);
    problem->live->news = 0;
}

/* A weight on x_k is the same on the cost-to-go from stage k. A state that costs nothing takes the least weight. */
static void nl_damp_states(mpc_planner *p)
{
    const mpc_dims n = nl_dims(p);
    mpc_real *weight = p->scratch, least = nl_factor(p)->input_scale[0];
    for (int i = 0; i < n.x; i++) {
        weight[i] = mpc_max(p->weights.W[i * n.sp + i], p->weights.terminal[i * n.sp + i]);
        if (weight[i] > 0) least = mpc_min(least, weight[i]);
    }
    for (int k = 1; k <= n.N; k++)
        for (int i = 0; i < n.x; i++)
            nl_weight(mpc_hessian_of(nl_qp(p)), n, k)[i * n.sp + i] += p->damping * mpc_max(weight[i], least);
}

static void nl_assemble(mpc_planner *p, mpc_real trust, const mpc_real *stiffening)
{
    const mpc_dims n = nl_dims(p);
    const mpc_real on_inputs = p->least_damping + (p->options.damp_states ? 0 : p->damping);
    const mpc_hessian H = mpc_hessian_of(nl_qp(p));
    mpc_copy(n.N * nl_block(n), p->weights.W, H.W);
    mpc_copy(n.sp * n.z, p->weights.terminal, H.terminal);
    if (trust > 0) {
        mpc_axpy(n.N * nl_block(n), trust, p->curvature, H.W);
        mpc_axpy(n.sp * n.z, trust, p->curvature + n.N * nl_block(n), H.terminal);
    }
    if (p->options.damp_states) nl_damp_states(p);
    for (int k = 0; k < n.N; k++) {
        for (int j = n.z; j < n.s; j++)
            H.W[k * nl_block(n) + j * n.sp + j] += on_inputs * nl_factor(p)->input_scale[j - n.z];
        for (int i = 0; i < n.rows && stiffening; i++) {
            const mpc_real *row = nl_row(p, n, k, i), weight = stiffening[k * n.rp + i];
            mpc_real *block = nl_weight(H, n, nl_stage_read(p, k, i));
            for (int j = 0; j < n.s && weight != 0; j++)
                if (row[j] != 0) mpc_axpy(n.sp, weight * row[j], row, block + j * n.sp);
        }
    }
}

static int nl_factorise_convex(mpc_planner *p, const mpc_real *stiffening)
{
    for (;;) {
        nl_assemble(p, 0, stiffening);
        if (mpc_factorise_plainly(nl_factor(p),
                                  stiffening && p->options.method != MPC_SQP ? MPC_ROUNDING : MPC_LEAST_PIVOT))
            return 1;
        p->least_damping = mpc_max(NL_SINGULAR_DAMPING, 100 * p->least_damping);
        if (p->least_damping > NL_TOP_DAMPING) return 0;
    }
}

MPC_API int nl_factorise(mpc_planner *p)
{
    const mpc_dims n = nl_dims(p);
    for (; p->trust >= NL_LEAST_TRUST; p->trust -= NL_FIRST_DOUBT + (1 - p->trust)) {
        nl_assemble(p, p->trust, p->stiffening);
        if (mpc_factorise_plainly(nl_factor(p), MPC_LEAST_PIVOT)) return 1;
    }
    p->trust = 0;
    if (p->options.method == MPC_SQP) mpc_zero(n.all_rows, p->stiffening); /* it is there for the curvature's sake */
    return nl_factorise_convex(p, p->stiffening);
}

MPC_API int nl_measure_firmness(mpc_planner *p)
{
    const mpc_dims n = nl_dims(p);
    const mpc_real damping = p->damping;
    if (!n.rows) return 1;
    p->damping = 0;
    const int factorised = nl_factorise_convex(p, NULL);
    p->damping = damping;
    if (!factorised) return 0;
    mpc_measure_reach(nl_factor(p));
    for (int i = 0; i < n.rows; i++) {
        mpc_real least = MPC_INFINITY;
        for (int at = i; at < n.all_rows; at += n.rp) least = mpc_min(least, nl_factor(p)->stiffness[at]);
        for (int at = i; at < n.all_rows; at += n.rp)
            p->firmness[at] = mpc_min(nl_factor(p)->stiffness[at], NL_FIRMNESS_RANGE * least);
    }
    return 1;
}

MPC_API int nl_adapt_damping(mpc_planner *p, mpc_real length)
{
    if (length == 1) p->damping = p->damping > NL_FIRST_DAMPING ? p->damping / 5 : 0;
    else if (length == 0) p->damping = mpc_max(100 * p->damping, 100 * NL_FIRST_DAMPING);
    else if (length < MPC_REAL(0.5))
        p->damping = mpc_max(p->damping, NL_FIRST_DAMPING) / mpc_max(length, MPC_REAL(0.1));
    return p->damping <= NL_TOP_DAMPING;
}

MPC_API void nl_row_changes(const mpc_planner *p, const mpc_real *step, mpc_real *dy)
{
    const mpc_dims n = nl_dims(p);
    for (int k = 0; k < n.N; k++)
        for (int i = 0; i < n.rows; i++)
            dy[k * n.rp + i] = mpc_dot(n.sp, nl_row(p, n, k, i), step + nl_stage_read(p, k, i) * n.sp);
}

MPC_API void nl_add_forces(const mpc_planner *p, mpc_real *g)
{
    const mpc_dims n = nl_dims(p);
    for (int k = 0; k < n.N; k++)
        for (int i = 0; i < n.rows; i++)
            if (p->force[k * n.rp + i] != 0)
                mpc_axpy(n.sp, p->force[k * n.rp + i], nl_row(p, n, k, i), g + nl_stage_read(p, k, i) * n.sp);
}

MPC_API void nl_find_costates(const mpc_planner *p, int closed, mpc_real *g)
{
    const mpc_dims n = nl_dims(p);
    for (int k = n.N - 1; k >= 0; k--) {
        mpc_real *h = g + k * n.sp;
        mpc_times_Ft(nl_qp(p), n, k, h + n.sp, h, h);
        if (!closed) continue;
        mpc_eliminate_input(n.z, n.u, nl_factor(p)->gains + k * n.gain, h, nl_qp(p)->stage0, nl_qp(p)->stage1);
        for (int i = 0; i < n.z; i++) h[i] = nl_qp(p)->stage0[i];
    }
}
