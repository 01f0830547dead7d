/* Brings derived data up to date, redoing only what is marked dirty. */
#include "solver.h"

MPC_API mpc_error mpc_refresh(const mpc_solver *solver)
{
    const mpc_factor *f = &solver->iterate.factor;
    mpc_dirty_flags *flags = solver->live;
    int dirty = flags->factor;
    if (!dirty) return MPC_READY;
    if (mpc_is_dirty(dirty, MPC_DIRTY_ROWS | MPC_DIRTY_PENALTIES) && f->is->regularised_by_rows)
        dirty |= MPC_DIRTY_HESSIAN;
    mpc_outdate_tables(&solver->iterate, dirty);
    if (mpc_is_dirty(dirty, MPC_DIRTY_FACTOR)) {
        flags->factor = (unsigned char)dirty;
        const mpc_error error = mpc_factorise(f, dirty & MPC_DIRTY_TAIL);
        if (error) return error;
    }
    if (mpc_is_dirty(dirty, MPC_DIRTY_FACTOR | MPC_DIRTY_DRIFT) && f->qp.live->affine) mpc_find_feedforward(f);
    flags->factor = 0;
    if (mpc_is_dirty(dirty, MPC_DIRTY_ROW_SCALE | MPC_DIRTY_PENALTIES)) flags->method |= (unsigned char)dirty;
    if (mpc_is_dirty(dirty, MPC_DIRTY_ROW_SCALE)) solver->iterate.live->rough = 1;
    return MPC_READY;
}

MPC_API MPC_RARE mpc_error mpc_reweigh_proximal(const mpc_solver *solver)
{
    const mpc_factor *f = &solver->iterate.factor;
    mpc_real *wanted = solver->proximal_basis;
    int near = 1;
    mpc_measure_proximal_basis(f, wanted);
    for (int i = 0; i < MPC_SPANS + mpc_dims_of(&f->qp).u; i++)
        near = near && wanted[i] <= MPC_NEAR_ENOUGH * f->proximal_basis[i] &&
               f->proximal_basis[i] <= MPC_NEAR_ENOUGH * wanted[i];
    if (!near) mpc_mark_dirty(solver, MPC_DIRTY_HESSIAN);
    return mpc_refresh(solver);
}

MPC_API void mpc_adopt_factor(const mpc_solver *solver)
{
    solver->live->factor = 0;
    solver->live->method = MPC_DIRTY_ROW_SCALE | MPC_DIRTY_PENALTIES;
    solver->iterate.live->rough = solver->iterate.live->adopted = 1;
}

MPC_API void mpc_refresh_constraints(const mpc_solver *solver, mpc_row_scale_kind wanted)
{
    const mpc_iterate *s = &solver->iterate;
    const mpc_qp *qp = mpc_stages(s);
    const int dirty = solver->live->method & mpc_may_get_dirty(MPC_FEATURES);
    if (!mpc_dims_of(qp).rows) return;
    /* In single precision, a factor whose exact row scale would mislead is one of the first two kinds. */
    const int misleads = mpc_is_regularised(&s->factor) || mpc_is_weak(&s->factor) ||
                         (!MPC_IS_SINGLE && mpc_is_ill_conditioned(&s->factor));
    const int natural = wanted == MPC_NATURAL_ROW_SCALE && misleads;
    if (wanted != MPC_ANY_ROW_SCALE && mpc_can_measure_row_scale() && (s->live->rough || natural != s->live->natural)) {
        mpc_measure_row_scale(&s->factor, natural);
        s->live->rough = 0;
        s->live->natural = (char)natural;
    }
    if (!mpc_is_dirty(dirty, MPC_DIRTY_ROW_SCALE | MPC_DIRTY_PENALTIES)) return;

    MPC_ONLY(ACTIVE_SET, if (mpc_shape_of(qp).capacity) mpc_outdate_working_set(&solver->active_set, s, dirty));
    MPC_ONLY(ADMM, if (mpc_uses_admm(s) && (dirty & MPC_DIRTY_ROW_SCALE)) mpc_prepare_admm(&solver->admm, s));
    mpc_forget_newton(&solver->newton);
    for (int i = 0; i < mpc_row_count(mpc_dims_of(qp)); i++) qp->unchanged[i] = 1;
    solver->live->method = 0;
}
