/* What switches, levels and exclusions allow: the bounds for a range of their options, and the option nearest to a
 * plan. */
#include "problem.h"

#define UNREACHED (-1)

MPC_INLINE int slot_count(const mpc_problem *p) { return mpc_dims_of(mpc_qp_of(p)).N * mpc_rule_count(p); }
MPC_INLINE int listed_input(const mpc_problem *p, const mpc_rule *rule, int option)
{
    return (int)p->decisions.values[rule->first + option];
}

MPC_API void mpc_keep_bounds(const mpc_problem *p, int restores)
{
    const mpc_qp *qp = mpc_qp_of(p);
    const mpc_dims n = mpc_dims_of(qp);
    const int nu = mpc_stated_inputs(p);
    for (int j = 0; j < nu; j++) {
        for (int k = 0, at = p->decisions.rows[j]; k < n.N && at >= 0; k++, at += n.rp) {
            mpc_bounds *stated = p->decisions.stated + k * nu + j;
            if (restores) qp->edit_lower[at] = stated->low, qp->edit_upper[at] = stated->high;
            else stated->low = qp->lower[at], stated->high = qp->upper[at];
        }
    }
}

MPC_API mpc_bounds mpc_option_values(const mpc_problem *p, const mpc_rule *rule, int k, int option)
{
    const mpc_decisions *d = &p->decisions;
    const mpc_real *values = d->values + rule->first;
    mpc_bounds found = {.low = 0, .high = 0};
    if (rule->kind == MPC_LEVELS) found.low = found.high = values[option];
    if (rule->kind == MPC_LEVELS || !option) return found;
    found.high = d->stated[k * mpc_stated_inputs(p) + rule->input].high + d->origin[rule->input];
    found.low = values[0] < MPC_INFINITY ? values[0] : found.high != 0 ? found.high : MPC_INFINITY; /* zero is off */
    return found;
}

/* By how much rounding may have moved a bound of input j, or a value that was meant to be on it. */
MPC_INLINE mpc_real rounding_of(const mpc_problem *p, int j, mpc_real value)
{
    return 4 * MPC_EPSILON * (mpc_abs(value) + mpc_abs(p->decisions.origin[j]));
}

MPC_API int mpc_is_within(const mpc_problem *p, int j, mpc_bounds values, mpc_bounds bounds)
{
    const mpc_real high = mpc_min(values.high, bounds.high);
    return mpc_max(values.low, bounds.low) <= high + rounding_of(p, j, high);
}

static int is_allowed(const mpc_problem *p, const mpc_rule *rule, int k, int option)
{
    const mpc_bounds *bounds = p->decisions.bounds + k * mpc_stated_inputs(p), zero = {.low = 0, .high = 0};
    if (rule->kind != MPC_EXCLUSIVE)
        return mpc_is_within(p, rule->input, mpc_option_values(p, rule, k, option), bounds[rule->input]);
    for (int other = 0; other < rule->options; other++) {
        const int j = listed_input(p, rule, other);
        if (other != option && !mpc_is_within(p, j, zero, bounds[j])) return 0;
    }
    return 1;
}

/* A value that an option asks for replaces a bound that it is within rounding of. */
static void narrow(const mpc_problem *p, const mpc_rule *rule, int k, mpc_range range)
{
    mpc_bounds *bounds = p->decisions.bounds + k * mpc_stated_inputs(p);
    if (rule->kind == MPC_EXCLUSIVE) {
        for (int option = 0; option < rule->options; option++) {
            mpc_bounds *own = bounds + listed_input(p, rule, option);
            if (option < range.first || option > range.last) own->low = own->high = 0;
        }
        return;
    }
    const int j = rule->input;
    const mpc_real low = mpc_option_values(p, rule, k, range.first).low;
    const mpc_real high = mpc_option_values(p, rule, k, range.last).high;
    if (low >= bounds[j].low - rounding_of(p, j, low)) bounds[j].low = low;
    if (high <= bounds[j].high + rounding_of(p, j, high)) bounds[j].high = high;
    bounds[j].high = mpc_max(bounds[j].low, bounds[j].high);
}

/* Of all ways through a switch's slots so far that end off, and that end on: the longest run, and the fewest starts.
 * A longer run can do all that a shorter one can, so no way is missed. */
typedef struct {
    int run[2], starts[2];
} history;

static history history_of(const mpc_problem *p, const mpc_rule *rule)
{
    const int run = p->decisions.runs[rule->input];
    const history past = {.run = {run < 0 ? -run : UNREACHED, run > 0 ? run : UNREACHED}, .starts = {0, 0}};
    return past;
}

/* One slot on, by the options of `range`, from which it takes those that no way reaches. A run may be `cut` short. */
static void extend(const mpc_rule *rule, history *ways, mpc_range *range, int cut)
{
    const history before = *ways;
    for (int on = 0; on < 2; on++) {
        const int stays = before.run[on] != UNREACHED;
        const int flips = before.run[!on] >= (cut ? 1 : on ? rule->min_off : rule->min_on);
        ways->run[on] = on < range->first || on > range->last ? UNREACHED
                        : stays                               ? before.run[on] + 1
                        : flips                               ? 1
                                                              : UNREACHED;
        ways->starts[on] = flips ? before.starts[!on] + on : before.starts[on];
        if (stays) ways->starts[on] = mpc_fewer(ways->starts[on], before.starts[on]);
    }
    range->first = ways->run[0] == UNREACHED;
    range->last = ways->run[1] != UNREACHED;
}

/* Returns as mpc_impose. */
static mpc_real impose_rule(const mpc_problem *p, int r, const mpc_range *ranges)
{
    const mpc_decisions *d = &p->decisions;
    const mpc_rule *rule = d->rules + r;
    history ways = history_of(p, rule);
    for (int k = 0, slot = r; k < mpc_dims_of(mpc_qp_of(p)).N; k++, slot += mpc_rule_count(p)) {
        mpc_range *open = d->open + slot;
        open->first = open->last = 0;
        if (!d->holds[slot]) continue;
        int first = 0, last = rule->options - 1;
        while (first <= last && !is_allowed(p, rule, k, first)) first++;
        while (first < last && !is_allowed(p, rule, k, last)) last--;
        if (first > last && d->live->is_lenient) continue;
        open->first = (mpc_index)mpc_more(first, ranges[slot].first);
        open->last = (mpc_index)mpc_fewer(last, ranges[slot].last);
        if (rule->kind == MPC_SWITCH) extend(rule, &ways, open, d->live->is_lenient && first == last);
        if (open->first > open->last) return MPC_INFINITY;
        narrow(p, rule, k, *open);
    }
    if (rule->kind != MPC_SWITCH) return 0;
    const int on = ways.run[0] == UNREACHED || (ways.run[1] != UNREACHED && ways.starts[1] < ways.starts[0]);
    return (mpc_real)ways.starts[on] * d->values[rule->first + 1];
}

MPC_API mpc_real mpc_impose(const mpc_problem *p, const mpc_range *ranges)
{
    const mpc_decisions *d = &p->decisions;
    const mpc_qp *qp = mpc_qp_of(p);
    const mpc_dims n = mpc_dims_of(qp);
    const int nu = mpc_stated_inputs(p);
    mpc_real starts = 0;
    for (int j = 0; j < nu; j++) {
        for (int i = j; i < n.N * nu && d->rows[j] >= 0; i += nu) {
            d->bounds[i].low = d->stated[i].low + d->origin[j];
            d->bounds[i].high = d->stated[i].high + d->origin[j];
        }
    }
    for (int r = 0; r < mpc_rule_count(p) && starts < MPC_INFINITY; r++) starts += impose_rule(p, r, ranges);
    for (int j = 0; j < nu; j++) {
        for (int i = j, at = d->rows[j]; i < n.N * nu && at >= 0; i += nu, at += n.rp) {
            qp->edit_lower[at] = d->bounds[i].low - d->origin[j];
            qp->edit_upper[at] = d->bounds[i].high - d->origin[j];
        }
    }
    return starts;
}

MPC_API mpc_real mpc_find_nearest(const mpc_problem *p, int slot, const mpc_real *u, mpc_range *nearest)
{
    const mpc_decisions *d = &p->decisions;
    const mpc_rule *rule = d->rules + slot % mpc_rule_count(p);
    const int k = slot / mpc_rule_count(p), at = k * mpc_stated_inputs(p);
    const mpc_range open = d->open[slot];
    nearest->first = nearest->last = open.first;
    if (open.first == open.last) return 0;
    if (rule->kind == MPC_EXCLUSIVE) {
        mpc_real largest = -1, second = -1;
        for (mpc_index option = open.first; option <= open.last; option++) {
            const int i = at + listed_input(p, rule, option);
            const mpc_real most = mpc_max(-d->bounds[i].low, d->bounds[i].high);
            const mpc_real share = most > 0 && u[i] == u[i] ? mpc_abs(u[i]) / most : 0;
            if (share > largest)
                second = largest, nearest->last = nearest->first, largest = share, nearest->first = option;
            else if (share > second) second = share, nearest->last = option;
        }
        return second;
    }
    const mpc_real value = u[at + rule->input];
    mpc_index above = (mpc_index)(open.first + 1);
    while (above < open.last && mpc_option_values(p, rule, k, above).low < value) above++;
    const mpc_real low = mpc_option_values(p, rule, k, above - 1).high, high = mpc_option_values(p, rule, k, above).low;
    const int rises = high - value < value - low;
    nearest->first = (mpc_index)(above - !rises);
    nearest->last = (mpc_index)(above - rises);
    return mpc_max(rises ? high - value : value - low, 0) / (high - low);
}

/* All at once if the rules allow that, and otherwise slot by slot, each to the nearest option that leaves a plan. */
MPC_API mpc_real mpc_round(const mpc_problem *p, const mpc_real *u)
{
    const mpc_decisions *d = &p->decisions;
    mpc_range nearest;
    mpc_real starts = mpc_impose(p, d->chosen);
    if (!(starts < MPC_INFINITY)) return starts;
    for (int slot = 0; slot < slot_count(p); slot++) {
        mpc_find_nearest(p, slot, u, &nearest);
        d->rounded[slot].first = d->rounded[slot].last = nearest.first;
    }
    if ((starts = mpc_impose(p, d->rounded)) < MPC_INFINITY) return starts;

    for (int slot = 0; slot < slot_count(p); slot++) d->rounded[slot] = d->chosen[slot];
    starts = mpc_impose(p, d->rounded);
    for (int slot = 0; slot < slot_count(p) && starts < MPC_INFINITY; slot++) {
        const mpc_range open = d->open[slot];
        mpc_find_nearest(p, slot, u, &nearest);
        for (int turn = 0; turn <= open.last - open.first; turn++) {
            const int place = (nearest.first - open.first + turn) % (open.last - open.first + 1);
            d->rounded[slot].first = d->rounded[slot].last = (mpc_index)(open.first + place);
            if (open.first == open.last || (starts = mpc_impose(p, d->rounded)) < MPC_INFINITY) break;
        }
    }
    return starts;
}
