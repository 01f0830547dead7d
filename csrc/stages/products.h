/* The products of one stage, each out = add + M x, with `add` as in dense.h.
 * A generator may define MPC_FOLDED_F, _G or _W and supply those products itself, with their constants folded. */
#ifndef MPC_PRODUCTS_H
#define MPC_PRODUCTS_H

#include "qp.h"

/* Each caller has a copy, unless flash matters more. In between, the compiler copies the short ones. */
#if defined(MPC_SMALL)
#define MPC_PRODUCT_LINKAGE MPC_HELPER
#elif defined(MPC_SELDOM_CROWDED)
#define MPC_PRODUCT_LINKAGE static inline MPC_UNUSED
#else
#define MPC_PRODUCT_LINKAGE MPC_INLINE
#endif
#define MPC_PRODUCT(name) \
    MPC_PRODUCT_LINKAGE void name(const mpc_qp *qp, mpc_dims n, int k, const mpc_real *x, const mpc_real *add, \
                                  mpc_real *out)
#define MPC_WEIGHT_PRODUCT(name) \
    MPC_PRODUCT_LINKAGE void name(const mpc_qp *qp, mpc_dims n, int k, mpc_hessian H, const mpc_real *x, mpc_real *out)

#ifdef MPC_FOLDED_F
#define MPC_F_IN_PLACE 1 /* a folded product reads all of x first */
#else
#define MPC_F_IN_PLACE 0
MPC_PRODUCT(mpc_times_F)
{
    if (mpc_is_sparse(qp, n)) mpc_times_sparse(qp, MPC_OF_F, k, x, add, out);
    else mpc_matvec_either(n.z, n.s, MPC_BATCHES ? mpc_F(qp, n, k) : NULL, mpc_Ft(qp, n, k), x, add, out);
}
MPC_PRODUCT(mpc_times_Ft)
{
    if (mpc_is_sparse(qp, n)) mpc_times_sparse(qp, MPC_OF_FT, k, x, add, out);
    else mpc_matvec_strided(n.s, n.z, mpc_Ft(qp, n, k), 1, n.sp, x, add, out);
}
#endif

#ifndef MPC_FOLDED_G
MPC_PRODUCT(mpc_times_G) { mpc_transposed_times(n.rows, n.s, mpc_Gt(qp, n, k), x, add, out); }
MPC_PRODUCT(mpc_times_Gt) { mpc_matvec_strided(n.s, n.rows, mpc_Gt(qp, n, k), 1, n.sp, x, add, out); }
#endif

#ifndef MPC_FOLDED_W
MPC_WEIGHT_PRODUCT(mpc_times_W) { mpc_matvec_strided(n.s, n.s, mpc_W(qp, n, H, k), 1, n.sp, x, NULL, out); }
#endif

/* g = F' row, for a row that is zero outside entries first..end-1. What cancels to rounding is zero, lest an input seem
 * to reach a row that it cannot. */
MPC_INLINE void mpc_look_ahead(mpc_dims n, const mpc_real *Ft, const mpc_real *row, int first, int end, mpc_real *g)
{
    VEC_FOR (j, n.sp) {
        mpc_vec sum = vec_all(0), mass = vec_all(0);
        for (int a = first; a < end; a++) {
            const mpc_vec term = vec_mul(vec_all(row[a]), vec_load(Ft + a * n.sp + j));
            sum = vec_add(sum, term);
            mass = vec_add(mass, vec_abs(term));
        }
        vec_store(g + j, vec_if_above(vec_mul(vec_all(8 * MPC_EPSILON), mass), vec_abs(sum), vec_all(0), sum));
    }
}

/* The end rows' share of y = add + G trajectory, from stage N - 1. y and add are whole row arrays. */
MPC_INLINE void mpc_end_values(const mpc_qp *qp, mpc_dims n, const mpc_real *stage, const mpc_real *add, mpc_real *y)
{
    for (int set = n.N; set < n.sets; set++)
        mpc_transposed_times(n.rows, n.s, mpc_Gt(qp, n, set), stage, add ? add + set * n.rp : NULL, y + set * n.rp);
}

/* Likewise of g += G' multiplier, where g is that stage. */
MPC_INLINE void mpc_add_end_gradient(const mpc_qp *qp, mpc_dims n, const mpc_real *multiplier, mpc_real *g)
{
    for (int set = n.N; set < n.sets; set++)
        mpc_matvec_strided(n.s, n.rows, mpc_Gt(qp, n, set), 1, n.sp, multiplier + set * n.rp, g, g);
}

/* A stage vector: in local variables where its size is a constant, or else in `memory`. */
#ifdef MPC_FIXED_WIDTH
#define MPC_IN_LOCALS 1
#define MPC_STAGE(name, memory) mpc_real name##_locals[MPC_FIXED_WIDTH], *name = name##_locals
#else
#define MPC_IN_LOCALS 0
#define MPC_STAGE(name, memory) mpc_real *name = (memory)
#endif

#endif
