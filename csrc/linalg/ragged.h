/* Vectors of unequal lengths in one pool, each standing for a longer one that ends in zeros. */
#ifndef MPC_RAGGED_H
#define MPC_RAGGED_H

#include "dense.h"

typedef struct {
    mpc_index place, length;
} mpc_span;

/* The room for a vector of this length, and for the zeros after it: vector kernels read several to the length of the
 * longest. They do so from later entries too, if its `tails` serve as vectors of their own. */
MPC_INLINE int mpc_span_room(int length, int longest, int tails)
{
    return MPC_LANES > 1 ? mpc_pad(longest) + tails * mpc_pad(length) : length;
}

/* The first MPC_LANES of `count` vectors, with the last repeated if need be. Returns the longest's length. */
MPC_INLINE int mpc_gather_spans(const mpc_real *pool, const mpc_span *spans, int count, const mpc_real **l)
{
    int length = 0;
    for (int i = 0; i < MPC_LANES; i++) {
        const mpc_span span = spans[i ? mpc_fewer(i, count - 1) : 0];
        l[i] = pool + span.place;
        length = i ? mpc_more(length, span.length) : span.length;
    }
    return length;
}

/* out += a * sum_j weight_j l_j */
MPC_INLINE void mpc_add_spans(const mpc_real *pool, const mpc_span *spans, int count, mpc_real a,
                              const mpc_real *weight, mpc_real *out)
{
    VEC_FOR (j, count) {
        const mpc_real *l[MPC_LANES];
        const int length = mpc_gather_spans(pool, spans + j, count - j, l);
        mpc_axpys(length, vec_first(count - j, vec_mul(vec_all(a), vec_load(weight + j))), l, out);
    }
}

/* out_j = l_j'x, where x is zero past `length`. */
MPC_INLINE void mpc_weigh_spans(const mpc_real *pool, const mpc_span *spans, int count, int length, const mpc_real *x,
                                mpc_real *out)
{
    VEC_FOR (j, count) {
        const mpc_real *l[MPC_LANES];
        const int longest = mpc_gather_spans(pool, spans + j, count - j, l);
        vec_store(out + j, mpc_dots(mpc_fewer(longest, length), l, x));
    }
}

/* out[i ldo + rows_j] = -l_j'm_i, for the `width` vectors m of `others`. */
MPC_INLINE void mpc_couple_spans(const mpc_real *pool, const mpc_span *spans, const mpc_index *rows, int count,
                                 const mpc_span *others, int width, mpc_real *out, int ldo)
{
    VEC_FOR (j, count) {
        const mpc_real *l[MPC_LANES];
        const int longest = mpc_gather_spans(pool, spans + j, count - j, l);
        for (int i = 0; i < width; i++) {
            const mpc_vec sums = mpc_dots(mpc_fewer(longest, others[i].length), l, pool + others[i].place);
            for (int lane = 0; lane < mpc_fewer(MPC_LANES, count - j); lane++)
                out[i * ldo + rows[j + lane]] = -vec_lane(sums, lane);
        }
    }
}

#endif
