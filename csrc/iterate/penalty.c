/* Projections onto the rows' sets, and their derivatives. */
#include "penalty.h"

#include "../stages/cones.h"

MPC_API void mpc_project(const mpc_splitting *split, const mpc_iterate *s, mpc_real pull, mpc_real *force,
                         mpc_real *curvature, mpc_real *normal)
{
    const mpc_dims n = mpc_sizes(s);
    const int soft = mpc_is_soft(mpc_stages(s));
    const mpc_real *low = s->low, *high = s->high, *rho = split->rho, *v = split->v;
    mpc_real *z = split->z;
    VEC_FOR (i, n.all_rows) {
        const mpc_vec v_i = vec_load(v + i), lower = vec_load(low + i), upper = vec_load(high + i);
        const mpc_vec rho_i = vec_load(rho + i);
        mpc_vec z_i = vec_clip(v_i, lower, upper), firmness = vec_all(1);
        if (soft) { /* a soft row goes weight / (weight + rho) of the way */
            firmness = vec_div(firmness, vec_fma(rho_i, vec_load(mpc_stages(s)->softness + i), firmness));
            z_i = vec_fma(vec_sub(vec_all(1), firmness), vec_sub(v_i, z_i), z_i);
        }
        vec_store(z + i, z_i);
        vec_store(force + i, vec_mul(rho_i, vec_fma(vec_all(-pull), z_i, v_i)));
        if (curvature) {
            const mpc_vec room = vec_min(vec_sub(v_i, lower), vec_sub(upper, v_i));
            vec_store(curvature + i, vec_if_above(room, vec_all(0), vec_all(0), vec_mul(firmness, rho_i)));
        }
    }
    MPC_FOR_CONES (cone, mpc_stages(s)) {
        for (int at = 0; at < n.all_rows; at += n.rp) {
            mpc_project_cone(cone, s->factor.y_free + at, rho[at + cone.last], v + at, z + at,
                             curvature ? curvature + at : NULL, curvature ? normal + at : NULL);
            for (int i = at + cone.first; i <= at + cone.last; i++) force[i] = rho[i] * (v[i] - pull * z[i]);
        }
    }
}

MPC_API void mpc_bend(const mpc_qp *qp, const mpc_real *curvature, const mpc_real *normal, const mpc_real *y,
                      mpc_real *out)
{
    const mpc_dims n = mpc_dims_of(qp);
    VEC_FOR (i, n.all_rows) vec_store(out + i, vec_mul(vec_load(curvature + i), vec_load(y + i)));
    MPC_FOR_CONES (cone, qp) {
        for (int first = cone.first, last = cone.last; last < n.all_rows; first += n.rp, last += n.rp) {
            if (curvature[last] == 0) continue;
            mpc_real along = 0;
            for (int i = first; i < last; i++) along += normal[i] * y[i];
            const mpc_real push = curvature[last] * (along - y[last]);
            for (int i = first; i < last; i++) out[i] += normal[i] * (push - curvature[i] * along);
            out[last] = cone.ball ? 0 : -push;
        }
    }
}
