/* One stage of a Riccati factor, for z states and u inputs. With Quu = L L', the policy is u = K z - L^-T w.
 * A gain holds (K, -L^-T) as (u, z + u). Vector builds follow that with K' as (z, u) and L^-1 as (u, u). */
#ifndef MPC_GAIN_H
#define MPC_GAIN_H

#include "tiles.h"

MPC_INLINE int mpc_gain_Kt_at(int z, int u) { return mpc_pad(u) * (z + u); }
MPC_INLINE int mpc_gain_root_at(int z, int u) { return mpc_gain_Kt_at(z, u) + mpc_pad(z) * u; }
MPC_INLINE int mpc_gain_length(int z, int u)
{
    return MPC_LANES > 1 ? mpc_gain_root_at(z, u) + mpc_pad(u) * u : mpc_gain_Kt_at(z, u);
}

/* Where to work out K' and L^-1: in the gain if it has a place for them, or else in `spare`. */
MPC_INLINE mpc_real *mpc_gain_Kt(int z, int u, mpc_real *gain, mpc_real *spare)
{
    return MPC_LANES > 1 ? gain + mpc_gain_Kt_at(z, u) : spare;
}
MPC_INLINE mpc_real *mpc_gain_root(int z, int u, mpc_real *gain, mpc_real *spare)
{
    return MPC_LANES > 1 ? gain + mpc_gain_root_at(z, u) : spare;
}

/* Completes a gain from those two. */
MPC_INLINE void mpc_finish_gain(int z, int u, const mpc_real *Kt, const mpc_real *root, mpc_real *gain)
{
    const int zp = mpc_pad(z), up = mpc_pad(u);
    mpc_sized_transpose(z, u, Kt, zp, gain, up);
    for (int j = 0; j < u; j++)
        for (int i = 0; i < u; i++) gain[(z + j) * up + i] = -root[i * up + j];
}

/* The other way round: sets those two, if the gain has a place for them. */
MPC_INLINE void mpc_transpose_gain(int z, int u, mpc_real *gain)
{
    const int zp = mpc_pad(z), up = mpc_pad(u);
    for (int j = 0; j < u && MPC_LANES > 1; j++) {
        for (int i = 0; i < z; i++) gain[mpc_gain_Kt_at(z, u) + j * zp + i] = gain[i * up + j];
        for (int i = 0; i < u; i++) gain[mpc_gain_root_at(z, u) + j * up + i] = -gain[(z + i) * up + j];
    }
}

/* Whether firmware's stage is too long to stay in registers. */
#if defined(MPC_FIXED_WIDTH) && !defined(MPC_SMALL)
#define MPC_IS_WIDE (MPC_FIXED_WIDTH > 20)
#else
#define MPC_IS_WIDE 0
#endif

/* u = K z - L^-T w, in `stage`. w may be NULL. Scratch: push (u). */
MPC_INLINE void mpc_feed_back(int z, int u, const mpc_real *gain, const mpc_real *w, mpc_real *push, mpc_real *stage)
{
    const int up = mpc_pad(u);
    if (MPC_LANES > 1) { /* apart, so that w's share need not wait for z */
        if (w) mpc_matvec_strided(u, u, gain + z * up, 1, up, w, NULL, push);
        mpc_matvec_strided(u, z, gain, 1, up, stage, w ? push : NULL, stage + z);
        return;
    }
    if (w) mpc_copy_stage(u, w, stage + z);
    else mpc_zero_stage(u, stage + z);
    if (MPC_IS_WIDE) mpc_matvec_strided(u, z + u, gain, 1, u, stage, NULL, push);
    MPC_ROLLED
    for (int i = 0; i < u && !MPC_IS_WIDE; i++, gain++) {
        mpc_real sum = gain[0] * stage[0];
        MPC_UNROLL
        for (int j = 1; j < z + u; j++) sum += gain[j * u] * stage[j];
        push[i] = sum;
    }
    mpc_copy_stage(u, push, stage + z);
}

/* p = h_z + K' h_u, and w = L^-1 h_u. p needs room for a whole stage. */
MPC_INLINE void mpc_eliminate_input(int z, int u, const mpc_real *gain, const mpc_real *h, mpc_real *p, mpc_real *w)
{
    if (MPC_LANES > 1) {
        mpc_matvec_strided(u, u, gain + mpc_gain_root_at(z, u), 1, mpc_pad(u), h + z, NULL, p);
        for (int j = 0; j < u; j++) w[j] = p[j];
        mpc_matvec_strided(z, u, gain + mpc_gain_Kt_at(z, u), 1, mpc_pad(z), h + z, h, p);
        return;
    }
    mpc_copy_stage(u, h + z, w);
    MPC_UNROLL
    for (int j = 0; j < z + u; j++) p[j] = j < z ? h[j] : 0;
    MPC_ROLLED
    for (int i = 0; i < u; i++, gain++) {
        MPC_UNROLL
        for (int j = 0; j < z + u; j++) p[j] += (j < z ? w[i] : -w[i]) * gain[j * u];
    }
    mpc_copy_stage(u, p + z, w);
}

/* The matrix that takes (z_k, w_k) to what follows z_k in a trajectory: u_k, its padding, and z_{k+1}. For vector
 * builds alone. In: F (z, z + u). Scratch: room (z, z + u). */
MPC_INLINE void mpc_forward_stage(int z, int u, const mpc_real *gain, const mpc_real *F, mpc_real *room,
                                  mpc_real *forward)
{
    const int sp = mpc_pad(z + u), zp = mpc_pad(z), up = mpc_pad(u);
    mpc_matmul(z, z + u, u, F + z * zp, zp, gain, 1, up, NULL, room, zp);
    for (int j = 0; j < z + u; j++, forward += sp) {
        for (int i = 0; i < sp - z; i++) forward[i] = i < u ? gain[j * up + i] : 0;
        for (int i = 0; i < z; i++) forward[sp - z + i] = room[j * zp + i] + (j < z ? F[j * zp + i] : 0);
    }
}

/* The elimination above of each column of Ft (z + u, z): closed = (p, w), of the same shape. For vector builds alone.
 * Scratch: room (z + u, z + u). */
MPC_INLINE void mpc_close_stage(int z, int u, const mpc_real *gain, const mpc_real *Ft, mpc_real *room,
                                mpc_real *closed)
{
    const int sp = mpc_pad(z + u), up = mpc_pad(u);
    mpc_sized_matmul(z, z, u, gain + mpc_gain_Kt_at(z, u), mpc_pad(z), Ft + z, 1, sp, Ft, closed, sp);
    mpc_sized_matmul(u, z, u, gain + mpc_gain_root_at(z, u), up, Ft + z, 1, sp, NULL, room, up);
    for (int j = 0; j < z; j++)
        for (int i = 0; i < sp - z; i++) closed[j * sp + z + i] = i < u ? room[j * up + i] : 0;
}

#endif
