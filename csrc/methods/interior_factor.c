/* The Newton steps of the interior-point method. To save RAM, firmware may hold the gains of one span of stages alone,
 * with the cost-to-go where each span ends. A pass then works each span out again as it comes to it. */
#include "interior.h"

MPC_INLINE int span_of(const mpc_iterate *s) { return mpc_more(mpc_shape_of(mpc_stages(s)).span, 1); }

MPC_INLINE mpc_stretch stretch_of(const mpc_interior *m, const mpc_iterate *s, int span)
{
    const mpc_stretch stretch = {
        .first = span * span_of(s), .end = mpc_fewer((span + 1) * span_of(s), mpc_sizes(s).N), .costate = m->costate};
    return stretch;
}

/* The usual step can spare the digits that the barrier costs only in double precision, and is quicker only with
 * vectors. It has none to spare where only a cone's surface resists an input. */
MPC_INLINE int needs_udu(const mpc_iterate *s, const mpc_barrier *b)
{
    return !mpc_has_room_for_tables() || MPC_IS_SINGLE || mpc_has_stretches(mpc_stages(s)) ||
           mpc_uses_udu(&s->factor) || b->is_singular ||
           (mpc_has_cones(s) && (mpc_is_regularised(&s->factor) || mpc_is_elastic(b)));
}

/* The elastic problem has no cost of its own. There the regularised weights are a proximal term.
 * Returns 0 if the usual step has met a pivot that is only rounding. */
static MPC_INTERIOR_WORK int factorise_span(const mpc_interior *m, const mpc_iterate *s, const mpc_barrier *b, int span)
{
    const mpc_factor *f = &s->factor;
    const mpc_dims n = mpc_sizes(s);
    const mpc_stretch stretch = stretch_of(m, s, span);
    const int udu = needs_udu(s, b), size = mpc_packed(n.z);
    mpc_stage_cost cost = {.regularised = mpc_is_regularised(f) && mpc_is_elastic(b), .curvature = m->curvature};
    if (mpc_has_stretches(&f->qp) && stretch.end < n.N) mpc_copy(size, m->checkpoints + span * size, m->P);
    else if (udu) mpc_start_udu(f, m->P);
    else mpc_copy(n.sp * n.z, f->qp.terminal, f->matrix0);
    for (int k = stretch.end - 1; k >= stretch.first; k--) {
        mpc_real *gain = m->gains + (k - stretch.first) * n.gain;
        if (mpc_is_late(s)) return 1;
        mpc_weigh_sides(m, s, b, k);
        cost.Gt = mpc_has_cones(s) ? mpc_weigh_cones(m, s, k) : mpc_Gt(&f->qp, n, k);
        if (!udu && mpc_usual_step(f, k, &cost, f->matrix0, gain, MPC_ROUNDING)) return 0;
        if (!udu) continue;
        if (k == stretch.end - 1 || mpc_shape_of(&f->qp).varying_weights)
            mpc_decompose_weights(f, k, cost.regularised, m->W);
        mpc_copy(mpc_packed(n.s), m->W, m->T);
        mpc_udu_step(f, k, &cost, m->P, m->T, gain, mpc_is_regularised(f) ? MPC_FLAT_PIVOT : MPC_WEAK_PIVOT);
    }
    if (mpc_has_stretches(&f->qp) && span) mpc_copy(size, m->P, m->checkpoints + (span - 1) * size);
    return 1;
}

/* Returns 0 if it is late. */
MPC_INLINE int hold_span(const mpc_interior *m, const mpc_iterate *s, mpc_barrier *b, int span)
{
    while (span != b->span && !factorise_span(m, s, b, span)) b->is_singular = 1;
    b->span = mpc_was_late(s) && span != b->span ? -1 : span;
    return !mpc_is_late(s);
}

MPC_API MPC_SHARED void mpc_sweep_back(const mpc_interior *m, const mpc_iterate *s, mpc_barrier *b, const mpc_real *g,
                                       mpc_real *w)
{
    mpc_pass pass = mpc_whole_pass(&s->factor, m->gains, mpc_sizes(s).rows ? s->y : NULL, g);
    for (int span = (mpc_sizes(s).N - 1) / span_of(s); span >= 0; span--) {
        const mpc_stretch stretch = stretch_of(m, s, span);
        if (!hold_span(m, s, b, span)) return;
        pass.stretch = &stretch;
        mpc_run_backward(&s->factor, &pass, w);
    }
}

MPC_API MPC_SHARED void mpc_sweep_forth(const mpc_interior *m, const mpc_iterate *s, mpc_barrier *b, const mpc_real *w,
                                        mpc_real *dy)
{
    mpc_zero(mpc_sizes(s).zp, s->factor.adjoint);
    for (int span = 0; span * span_of(s) < mpc_sizes(s).N; span++) {
        const mpc_stretch stretch = stretch_of(m, s, span);
        if (!hold_span(m, s, b, span)) return;
        mpc_roll_out_stretch(&s->factor, m->gains, w, &stretch, s->factor.adjoint, dy);
    }
}
