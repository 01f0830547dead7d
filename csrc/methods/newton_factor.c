/* The factor of a Newton step, which is redone only from the last stage that has changed. */
#include "newton.h"

#include "../stages/cones.h"

/* Stage k's rows, with each cone's in the directions that diagonalise Omega. Beside its surface, those are the head
 * less its normal part, and then that part less the axis. */
static const mpc_real *turn_cones(const mpc_newton *m, const mpc_factor *f, int k)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    const mpc_real *normal = m->normal + k * n.rp;
    mpc_real *Gt = f->loaded0, *along = f->qp.stage1;
    if (!mpc_shape_of(&f->qp).cones) return mpc_Gt(&f->qp, n, k);
    mpc_copy(n.sp * n.rows, mpc_Gt(&f->qp, n, k), Gt);
    MPC_FOR_CONES (cone, &f->qp) {
        const int end = normal[cone.last] > 0 ? cone.last : cone.last + 1;
        mpc_real *axis = Gt + cone.last * n.sp;
        if (!mpc_cone_bends(cone, m->curvature + k * n.rp)) continue;
        mpc_matvec(n.s, end - cone.first, Gt + cone.first * n.sp, normal + cone.first, NULL, along);
        for (int i = cone.first; i < end; i++) mpc_axpy(n.sp, -normal[i], along, Gt + i * n.sp);
        VEC_FOR (j, end > cone.last ? 0 : n.sp)
            vec_store(axis + j, vec_fma(vec_all(-normal[cone.last]), vec_load(axis + j), vec_load(along + j)));
    }
    return Gt;
}

/* How many stages there are up to the last whose Omega is not the one that `adapted` was factorised for. */
static int count_outdated(const mpc_newton *m, mpc_dims n)
{
    if (!*m->refactorised) return n.N;
    for (int k = n.sets - 1; k >= 0; k--) {
        VEC_FOR (i, n.rp) {
            const int at = k * n.rp + i;
            const mpc_vec bent = vec_abs(vec_sub(vec_load(m->curvature + at), vec_load(m->factored_curvature + at)));
            const mpc_vec turned = vec_abs(vec_sub(vec_load(m->normal + at), vec_load(m->factored_normal + at)));
            if (vec_any_above(vec_add(bent, turned), vec_all(0))) return mpc_stage_of_set(n, k) + 1;
        }
    }
    return 0;
}

MPC_API int mpc_refactorise(const mpc_newton *m, const mpc_iterate *s)
{
    const mpc_factor *f = &s->factor;
    const mpc_dims n = mpc_dims_of(&f->qp);
    const int size = n.sp * n.z, apart = n.N / (MPC_CHECKPOINTS + 1) + 1;
    const int outdated = mpc_fewer((count_outdated(m, n) + apart - 1) / apart * apart, n.N);
    const int resumes = MPC_CHECKPOINTS && outdated < n.N;
    mpc_real *P = f->matrix0;
    if (!outdated) return 1;
    *m->refactorised = 0;
    mpc_copy(mpc_sets_end(n, outdated - 1) * n.rp, m->curvature, m->factored_curvature);
    mpc_copy(mpc_sets_end(n, outdated - 1) * n.rp, m->normal, m->factored_normal);
    if (resumes) mpc_copy(size, m->checkpoints + (outdated / apart - 1) * size, P);
    else mpc_start_recursion(f, P);
    for (int k = outdated - 1; k >= 0; k--) {
        if (mpc_is_late(s)) return 0;
        mpc_penalised_step(f, k, turn_cones(m, f, k), m->curvature + k * n.rp, P, m->split.adapted + k * n.gain);
        if (MPC_CHECKPOINTS && k && k % apart == 0) mpc_copy(size, P, m->checkpoints + (k / apart - 1) * size);
    }
    return *m->refactorised = 1;
}
