/* The groups whose set is a cone or a ball. Arrays here hold one stage's rows. */
#ifndef MPC_CONES_H
#define MPC_CONES_H

#include "qp.h"

/* Rows first..last of a stage. */
typedef struct {
    int first, last, ball;
    int next; /* counts the cones so far */
} mpc_cone;

MPC_INLINE const mpc_group *mpc_first_cone(const mpc_qp *qp)
{
    return qp->groups + mpc_shape_of(qp).groups - mpc_shape_of(qp).cones;
}

/* The rows before the cones'. */
MPC_INLINE int mpc_interval_rows(const mpc_qp *qp)
{
    return mpc_shape_of(qp).cones ? mpc_first_cone(qp)->first : mpc_shape_of(qp).rows;
}

MPC_INLINE int mpc_next_cone(const mpc_qp *qp, mpc_cone *cone)
{
    if (!mpc_shape_of(qp).cones || cone->next == mpc_shape_of(qp).cones) return 0;
    const mpc_group *group = mpc_first_cone(qp) + cone->next++;
    cone->first = group->first;
    cone->last = group->first + group->count - 1;
    cone->ball = group->set == MPC_BALL;
    return 1;
}

#define MPC_FOR_CONES(cone, qp) for (mpc_cone cone = {.next = 0}; mpc_next_cone(qp, &cone);)

/* Whether row i is a ball's radius. */
MPC_INLINE int mpc_is_radius(const mpc_qp *qp, int i)
{
    MPC_FOR_CONES (cone, qp)
        if (cone.ball && cone.last == i) return 1;
    return 0;
}

/* Gives all of a cone's rows the largest of their values. */
MPC_API void mpc_share_over_cones(const mpc_qp *qp, mpc_real *values);

/* |h| at y + move, where move may be NULL. */
MPC_API mpc_real mpc_head_norm(mpc_cone cone, const mpc_real *y, const mpc_real *move);

/* |h| - t, likewise. Positive outside the cone. */
MPC_API mpc_real mpc_cone_breach(mpc_cone cone, const mpc_real *y, const mpc_real *move);

/* z = the projection of v, with both measured from y. Unless they are NULL, curvature and normal describe the
 * derivative Omega of rho (v - z): with the unit normal n, curvature a on the head's rows and b on the last,
 * Omega = a (I - n n') + b (n, -1)(n, -1)'. */
MPC_API void mpc_project_cone(mpc_cone cone, const mpc_real *y, mpc_real rho, const mpc_real *v, mpc_real *z,
                              mpc_real *curvature, mpc_real *normal);

/* Bends nu to a direction in which the cone is bounded, and returns the largest nu'v over it, with v measured from y.
 */
MPC_API mpc_real mpc_cone_support(mpc_cone cone, const mpc_real *y, mpc_real *nu);

#endif
