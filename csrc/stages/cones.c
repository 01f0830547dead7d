/* The geometry of cones and balls. */
#include "cones.h"

/* Within this share of a cone's size, a breach has lost enough digits to need care. */
#define NEAR_SURFACE MPC_BY_PRECISION(1e-8, 1e-2)

MPC_API void mpc_share_over_cones(const mpc_qp *qp, mpc_real *values)
{
    MPC_FOR_CONES (cone, qp) {
        mpc_real largest = 0;
        for (int i = cone.first; i <= cone.last; i++) largest = mpc_max(largest, values[i]);
        for (int i = cone.first; i <= cone.last; i++) values[i] = largest;
    }
}

MPC_API mpc_real mpc_head_norm(mpc_cone cone, const mpc_real *y, const mpc_real *move)
{
    mpc_real sum = 0;
    for (int i = cone.first; i < cone.last; i++) {
        const mpc_real h = y[i] + (move ? move[i] : 0);
        sum += h * h;
    }
    return mpc_sqrt(sum);
}

MPC_API mpc_real mpc_cone_breach(mpc_cone cone, const mpc_real *y, const mpc_real *move)
{
    return mpc_head_norm(cone, y, move) - y[cone.last] - (move ? move[cone.last] : 0);
}

/* The breach r - t at y + v, as that at y plus a change. The sum y + v would round a small v away, and a cone that is
 * only just active would then flicker. */
static mpc_real smooth_breach(mpc_cone cone, const mpc_real *y, const mpc_real *v, mpc_real r)
{
    const mpc_real r_at_y = mpc_head_norm(cone, y, NULL);
    mpc_real squares = 0; /* r^2 less that at y */
    for (int i = cone.first; i < cone.last; i++) squares += v[i] * (2 * y[i] + v[i]);
    return (r_at_y - y[cone.last]) + (squares / (r + r_at_y + MPC_SMALLEST) - (cone.ball ? 0 : v[cone.last]));
}

MPC_API void mpc_project_cone(mpc_cone cone, const mpc_real *y, mpc_real rho, const mpc_real *v, mpc_real *z,
                              mpc_real *curvature, mpc_real *normal)
{
    const mpc_real r = mpc_head_norm(cone, y, v), t = y[cone.last] + (cone.ball ? 0 : v[cone.last]);
    const mpc_real breach = mpc_abs(r - t) < NEAR_SURFACE * t ? smooth_breach(cone, y, v, r) : r - t;
    const int inside = breach <= 0 && t > 0, apex = !inside && (cone.ball ? t <= 0 : r <= -t);
    const mpc_real share = cone.ball ? 1 : MPC_REAL(0.5); /* of the breach, that the head gives up */
    const mpc_real shrink = inside ? 0 : apex ? 1 : share * breach / r;

    for (int i = cone.first; i < cone.last; i++) z[i] = v[i] - shrink * (y[i] + v[i]);
    z[cone.last] = cone.ball ? 0 : v[cone.last] + (apex ? -t : shrink * r);
    if (!curvature) return;
    const mpc_real inverse = inside || apex ? 0 : 1 / r;
    for (int i = cone.first; i < cone.last; i++) {
        curvature[i] = rho * shrink;
        normal[i] = inverse * (y[i] + v[i]);
    }
    curvature[cone.last] = inside ? 0 : apex ? rho : rho * share;
}

MPC_API mpc_real mpc_cone_support(mpc_cone cone, const mpc_real *y, mpc_real *nu)
{
    const mpc_real r = mpc_head_norm(cone, nu, NULL);
    mpc_real support = 0;
    nu[cone.last] = cone.ball ? -r : mpc_min(nu[cone.last], -r);
    for (int i = cone.first; i <= cone.last; i++) support -= nu[i] * y[i];
    return support;
}
