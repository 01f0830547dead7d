/* The checks of fields.h. They are made in the caller's precision. */
#include "setters.h"

/* What passes for rounding in a weight, once its diagonal is scaled to ones; and the least diagonal, as a share of the
 * largest entry, which lets rounding pass for zero. */
#define WEIGHT_ROUNDING(size) MPC_BY_IO(1e-8, 1e-5f * (float)(size))
#define LEAST_DIAGONAL ((mpc_io)1e-5)

#define IO_INFINITY ((mpc_io)INFINITY)

MPC_INLINE mpc_io larger_size(mpc_io size, mpc_io value)
{
    return MPC_IO(fabs)(value) > size ? MPC_IO(fabs)(value) : size;
}

/* Whether single precision would turn a number into infinity, or all of a gain into zeros. */
static int is_out_of_range(mpc_check check, int count, const mpc_io *values)
{
    const int is_gain = check == MPC_CHECK_GAIN || check == MPC_CHECK_WEIGHT || check == MPC_CHECK_POSITIVE;
    mpc_io size = 0;
    for (int i = 0; i < count && check != MPC_CHECK_NONNEGATIVE; i++) {
        const int lifts = check == MPC_CHECK_LOWER ? values[i] < 0 : check == MPC_CHECK_UPPER && values[i] > 0;
        if (!lifts) size = larger_size(size, values[i]); /* a huge bound on that side is none */
    }
    return size > MPC_NARROW_RANGE || (is_gain && size > 0 && size < 1 / MPC_NARROW_RANGE);
}

MPC_API MPC_SHARED mpc_refusal mpc_check_numbers(mpc_check check, int count, const mpc_io *values)
{
    if (check == MPC_CHECK_LOWER || check == MPC_CHECK_UPPER || check == MPC_CHECK_NONNEGATIVE) {
        int any_nan = 0;
        for (int i = 0; i < count; i++) any_nan |= values[i] != values[i];
        if (any_nan) return MPC_NOT_FINITE;
    } else if (!mpc_io_all_finite(count, values)) {
        return MPC_NOT_FINITE;
    }
    const int is_signed = check == MPC_CHECK_POSITIVE || check == MPC_CHECK_PRICE || check == MPC_CHECK_NONNEGATIVE;
    for (int i = 0; i < count && is_signed; i++)
        if (values[i] < 0 || (values[i] == 0 && check == MPC_CHECK_POSITIVE)) return MPC_TOO_LOW;
    return MPC_NARROWS && is_out_of_range(check, count, values) ? MPC_OUT_OF_RANGE : MPC_ACCEPTED;
}

static int is_plain_diagonal(int size, const mpc_io *W)
{
    for (int i = 0; i < size; i++, W += size + 1)
        if (W[0] < 0 || (i + 1 < size && !mpc_all_zero(size, W + 1))) return 0;
    return 1;
}

/* Cholesky's method, with ones on the diagonal so that units do not matter, and those raised by the rounding. */
static mpc_refusal check_weight(int size, const mpc_io *W, mpc_io *room)
{
    const mpc_io rounding = WEIGHT_ROUNDING(size);
    mpc_io *scale = room, *L = room + size, largest = 0;
    for (int i = 0; i < size * size; i++) largest = larger_size(largest, W[i]);
    for (int i = 0; i < size; i++) {
        const mpc_io root = MPC_IO(sqrt)(larger_size(LEAST_DIAGONAL * largest, W[i * size + i]));
        scale[i] = root > 0 ? 1 / root : 1;
        for (int j = 0; j <= i; j++) {
            const mpc_io below = W[i * size + j] * scale[i] * scale[j], above = W[j * size + i] * scale[i] * scale[j];
            if (MPC_IO(fabs)(below - above) > rounding) return MPC_ASYMMETRIC;
            L[j * size + i] = i == j ? below + rounding : below;
        }
    }
    for (int j = 0; j < size; j++) {
        const mpc_io *column = L + j * size;
        if (!(column[j] > 0)) return MPC_INDEFINITE;
        for (int a = j + 1; a < size; a++) {
            const mpc_io share = column[a] / column[j];
            for (int i = a; i < size && share != 0; i++) L[a * size + i] -= share * column[i];
        }
    }
    return MPC_ACCEPTED;
}

MPC_API MPC_RARE mpc_refusal mpc_check_weights(int size, mpc_values W, mpc_io *room)
{
    for (int k = 0; k < W.stages; k++) {
        const mpc_io *stage = mpc_stage_of(W, k, size * size);
        const mpc_refusal refusal = is_plain_diagonal(size, stage) ? MPC_ACCEPTED : check_weight(size, stage, room);
        if (refusal) return refusal;
    }
    return MPC_ACCEPTED;
}

MPC_API mpc_refusal mpc_check_values(mpc_check check, int height, int width, mpc_values values, mpc_io *room)
{
    return mpc_check_any(check, height, width, values, room);
}

MPC_INLINE int leaves_room(mpc_io lower, mpc_io upper)
{
    return (lower <= upper) & (lower < IO_INFINITY) & (upper > -IO_INFINITY);
}

MPC_API mpc_refusal mpc_check_order(int width, mpc_values lower, mpc_values upper)
{
    for (int k = 0; k < mpc_more(lower.stages, upper.stages); k++)
        for (int j = 0; j < width; j++)
            if (!leaves_room(mpc_stage_of(lower, k, width)[j], mpc_stage_of(upper, k, width)[j])) return MPC_CROSSED;
    return MPC_ACCEPTED;
}

/* One entry of a constraint's field over the horizon. */
typedef struct {
    const mpc_io *first;
    int stride;
} series;

MPC_INLINE series series_of(mpc_values values, int size, int j, series otherwise)
{
    const series given = {.first = values.entries ? values.entries + j : NULL, .stride = values.stages > 1 ? size : 0};
    return values.entries ? given : otherwise;
}

/* A side that is not given, as the row holds it. Only firmware leaves one out, and its numbers are reals. */
MPC_INLINE series held_side(const mpc_real *bounds, mpc_dims n, int i)
{
    const int first = mpc_first_stage(n, i);
    const series held = {.first = (const mpc_io *)(const void *)(bounds + mpc_entry_of(n, first, i)),
                         .stride = mpc_has_stage_bounds() && !first ? n.rp : 0};
    return held;
}

/* Whether a soft or a price is finite at any stage, on entry j. */
MPC_INLINE int ever_gives(mpc_values values, int size, int j)
{
    int gives = 0;
    for (int k = 0; k < values.stages && values.entries; k++) gives |= values.entries[k * size + j] < IO_INFINITY;
    return gives;
}

MPC_INLINE int outgrows_penalty(mpc_group rows, const mpc_change *constraint, int size, int j)
{
    return (rows.penalty < MPC_SQUARE && ever_gives(mpc_part_of(constraint, MPC_FIELD_soft), size, j)) ||
           (rows.penalty < MPC_PRICE && ever_gives(mpc_part_of(constraint, MPC_FIELD_price), size, j));
}

MPC_API mpc_refusal mpc_check_constraint(const mpc_problem *p, int group, const mpc_change *constraint)
{
    static const mpc_io endless[2] = {-IO_INFINITY, IO_INFINITY};
    const series no_lower = {.first = endless, .stride = 0}, no_upper = {.first = endless + 1, .stride = 0};
    const mpc_qp *qp = mpc_qp_of(p);
    const mpc_dims n = mpc_dims_of(qp);
    const mpc_group rows = qp->groups[group];
    const int size = p->sizes[group];
    int crossed = 0, unfit = 0;
    if (mpc_sets_whole_constraints() && rows.set != MPC_INTERVAL)
        return outgrows_penalty(rows, constraint, 1, 0) ? MPC_NO_ROOM : MPC_ACCEPTED;
    const series holds = series_of(mpc_part_of(constraint, MPC_FIELD_stages), 1, 0, no_upper);
    for (int k = 0; k < mpc_first_stage(n, rows.first) && rows.count && mpc_sets_whole_constraints(); k++)
        unfit |= holds.first[k * holds.stride] != 0;
    for (int j = 0, i = rows.first; j < size; j++) {
        const int has_row = i < rows.first + rows.count && p->row[i].entry == j;
        const series low = series_of(constraint[0].values, size, j, has_row ? held_side(qp->lower, n, i) : no_lower);
        const series high = series_of(constraint[1].values, size, j, has_row ? held_side(qp->upper, n, i) : no_upper);
        const int stages = low.stride || high.stride ? n.N : 1;
        if (!has_row && stages == 1 && *low.first == -IO_INFINITY && *high.first == IO_INFINITY) continue;
        for (int k = 0; k < stages; k++)
            crossed |= !leaves_room(low.first[k * low.stride], high.first[k * high.stride]);
        for (int k = 0; k < stages && has_row && mpc_is_decided_row(p, i); k++)
            unfit |= mpc_is_ruled(p, k, i) && !(high.first[k * high.stride] - low.first[k * low.stride] < IO_INFINITY);
        if (has_row) {
            unfit |= outgrows_penalty(rows, constraint, size, j);
            i++;
            continue;
        }
        const series soft = series_of(mpc_part_of(constraint, MPC_FIELD_soft), size, j, no_upper);
        const series price = series_of(mpc_part_of(constraint, MPC_FIELD_price), size, j, no_upper);
        for (int k = 0; k < (soft.stride || price.stride || holds.stride ? n.N : stages); k++) {
            const int bounded = low.first[k * low.stride] > -IO_INFINITY || high.first[k * high.stride] < IO_INFINITY;
            unfit |= bounded && holds.first[k * holds.stride] != 0 &&
                     !mpc_is_free(soft.first[k * soft.stride], price.first[k * price.stride]);
        }
    }
    return crossed ? MPC_CROSSED : unfit ? MPC_NO_ROOM : MPC_ACCEPTED;
}

MPC_API mpc_refusal mpc_check_changes(const mpc_problem *p, const mpc_change *changes, int count)
{
    mpc_refusal refusal = MPC_ACCEPTED;
    for (int i = 0; i < count && !refusal; i++)
        if (!changes[i].held || changes[i].field == MPC_FIELD_lower) refusal = mpc_check_change(p, changes + i);
    return refusal;
}
