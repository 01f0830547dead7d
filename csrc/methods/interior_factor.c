/* A Newton step of the interior-point method: the Riccati recursion by the QP's products alone, with each input
 * eliminated in turn. A stage of the factor is, from the last input down, its column over its pivot, and 1 / pivot. */
#include "../stages/products.h"
#include "interior.h"

/* Moves the cost-to-go at the start of a stage that begins a span into H, or out of it. That of stage N is the QP's. */
static MPC_RARE void exchange_kept(const mpc_interior *m, const mpc_iterate *s, int stage, int saves)
{
    const mpc_dims n = mpc_sizes(s);
    const mpc_interior_plan at = mpc_interior_plan_of(s);
    const int span = mpc_more(mpc_shape_of(mpc_stages(s)).span, 1), packed = stage < n.N || mpc_packs_terminal();
    mpc_real *H = m->room + at.H, *kept = m->room + at.kept + (stage - 1) / span * at.triangle;
    const mpc_real *from = stage < n.N ? kept : mpc_stages(s)->terminal;
    for (int j = 0; j < n.z; j++, H += n.sp, kept += j, from += packed ? j : n.sp)
        mpc_copy(j + 1, saves ? H : from, saves ? kept : H);
}

/* H = W + F'PF + G' diag(curvature) G, where P is the upper triangle of H's corner. */
MPC_INLINE void form_stage(const mpc_interior *m, const mpc_iterate *s, int k, const mpc_real *curvature)
{
    const mpc_qp *qp = mpc_stages(s);
    const mpc_dims n = mpc_sizes(s);
    const mpc_interior_plan at = mpc_interior_plan_of(s);
    mpc_real *H = m->room + at.H, *T = m->room + at.T, *unit = m->room + at.vectors, *y = unit + 3 * n.sp;
    MPC_STAGE(column, qp->stage0);
    mpc_mirror(n.z, H, n.sp);
    for (int j = 0; j < n.z; j++) {
        mpc_times_Ft(qp, n, k, H + j * n.sp, NULL, column);
        MPC_BARRIER_UNROLL
        for (int i = 0; i < n.s; i++) T[i * n.zp + j] = column[i];
    }
    for (int j = 0; j < n.s; j++, H += n.sp) {
        unit[j] = 1;
        mpc_times_G(qp, n, k, unit, NULL, y);
        MPC_BARRIER_UNROLL
        for (int i = 0; i < n.rows; i++) y[i] *= curvature[i];
        mpc_times_Gt(qp, n, k, y, NULL, column);
        mpc_times_W(mpc_W(qp, n, mpc_hessian_of(qp), k), n, unit, column, column);
        mpc_times_Ft(qp, n, k, T + j * n.zp, column, H);
        if (mpc_is_damped(&s->factor)) H[j] += s->factor.damping[j];
        unit[j] = 0;
    }
}

/* Factorises the span that starts at stage `first`. Leaves its cost-to-go in H. */
static MPC_BARRIER_WORK void factorise_span(const mpc_interior *m, const mpc_iterate *s, int first,
                                            const mpc_real *curvature)
{
    const mpc_dims n = mpc_sizes(s);
    const mpc_interior_plan at = mpc_interior_plan_of(s);
    const int end = mpc_fewer(first + mpc_shape_of(mpc_stages(s)).span, n.N);
    mpc_real *H = m->room + at.H, *least = mpc_stages(s)->stage1;
    exchange_kept(m, s, end, 0);
    for (int k = end - 1; k >= first; k--) {
        mpc_real *shares = m->room + at.factor + (k - first) * at.stage;
        form_stage(m, s, k, curvature + k * n.rp);
        for (int j = n.z; j < n.s; j++) least[j] = MPC_ROUNDING * H[j * n.sp + j];
        for (int j = n.s - 1; j >= n.z; shares += j + 1, j--) {
            const mpc_real *column = H + j * n.sp;
            shares[j] = 1 / mpc_max(column[j], least[j]);
            for (int a = 0; a < j; a++) {
                shares[a] = column[a] * shares[j];
                if (column[a] != 0) mpc_axpy_exactly(a + 1, -shares[a], column, H + a * n.sp);
            }
        }
    }
}

MPC_API MPC_BARRIER_WORK void mpc_solve_barrier(const mpc_interior *m, const mpc_iterate *s, const mpc_real *curvature,
                                                mpc_real *force)
{
    const mpc_qp *qp = mpc_stages(s);
    const mpc_dims n = mpc_sizes(s);
    const mpc_interior_plan at = mpc_interior_plan_of(s);
    const int span = mpc_more(mpc_shape_of(qp).span, 1);
    mpc_real *v = m->room + at.vectors + n.sp, *h = v + n.sp;

    mpc_zero(3 * n.sp, m->room + at.vectors);
    for (int k = n.N - 1; k >= 0; k--) {
        const mpc_real *shares = m->room + at.factor + k % span * at.stage;
        if (k == n.N - 1 || k % span == span - 1) {
            if (span < n.N && k < n.N - 1) exchange_kept(m, s, k + 1, 1);
            factorise_span(m, s, k - k % span, curvature);
        }
        mpc_times_Gt(qp, n, k, force + k * n.rp, NULL, h);
        mpc_times_Ft(qp, n, k, v, h, h);
        for (int j = n.s - 1; j >= n.z; shares += j + 1, j--) {
            s->w[k * n.u + j - n.z] = h[j] * shares[j];
            mpc_axpy_exactly(j, -h[j], shares, h);
        }
        mpc_copy(n.z, h, v);
    }

    mpc_zero(n.sp, v);
    for (int k = 0; k < n.N; k++) {
        const mpc_real *shares = m->room + at.factor + (k % span + 1) * at.stage;
        if (span < n.N && k && k % span == 0) factorise_span(m, s, k, curvature);
        for (int j = n.z; j < n.s; j++) {
            shares -= j + 1;
            v[j] = -s->w[k * n.u + j - n.z] - mpc_dot_exactly(j, shares, v);
        }
        mpc_times_G(qp, n, k, v, NULL, force + k * n.rp);
        mpc_times_F(qp, n, k, v, NULL, h);
        mpc_copy(n.z, h, v);
    }
}
