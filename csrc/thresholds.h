/* Every number by which the solve judges something, with its reason. Each is a ratio, and so is free of the problem's
 * units. A pair is for double and for single precision. The sizes of tables and buffers stand with those. */
#ifndef MPC_THRESHOLDS_H
#define MPC_THRESHOLDS_H

#include "config.h"

/* ---- Rounding ---- */

/* What a sum over the horizon loses, as a share of its terms. */
#define MPC_ROUNDING (32 * MPC_EPSILON)

/* A smaller violation is none, as its square would underflow. */
#define MPC_NOTHING MPC_BY_PRECISION(1e-100, 1e-14)

/* The product of two such numbers cannot overflow. */
#define MPC_TAME MPC_BY_PRECISION(1e100, 1e12)

/* In single precision, a larger number is refused or else stands for infinity. This leaves room for sums. */
#define MPC_NARROW_RANGE ((mpc_io)1e30)

/* ---- Tolerances, as shares of a row's range in the plan ---- */

/* Well above rounding, and far below what an actuator can tell. */
#define MPC_TOL_EXACT MPC_BY_PRECISION(1e-9, 1e-5)

/* ADMM pays for each digit with as many iterations as for the last. */
#define MPC_TOL_ADMM MPC_BY_PRECISION(1e-6, 1e-4)

/* The most that a constraint is ever bent, and only where a problem is infeasible by so little: a closed loop that
 * rides a constraint is, by the last step's rounding. */
#define MPC_TOL_LOOSE MPC_BY_PRECISION(1e-6, 1e-4)

/* The loose tolerance's allowance for a row's own size, which carries the rounding of many steps. */
#define MPC_LOOSE_ROUNDING MPC_BY_PRECISION(1e-11, 1e-5)

/* A row that rests on a bound has no range, and takes this share of how far it has been moved. */
#define MPC_LEAST_RANGE MPC_BY_PRECISION(1e-4, 1e-2)

/* A row's range counts up to so many times its first value and its bounds, past which it has run away. */
#define MPC_MOST_RISE 10

/* In a plan that is held whole, a row takes how far that plan's size could move it. That size is at least this share of
 * the one that it was sought in, as the plan may rest on its bounds throughout. */
#define MPC_LEAST_EXTENT MPC_BY_PRECISION(1e-5, 1e-1)

/* Past 1 in the row's own units, or in single precision past the row's own size, only this share of that counts, lest
 * a far reference or a weak direction excuse a violation. */
#define MPC_EXTENT_SHARE MPC_BY_PRECISION(1e-2, 3e-2)

/* Where it may mislead, the scale of a plan that is held whole is at most so many times its largest input. One that
 * rests at zero takes the second share of the scale that it was sought in, unless a bound is nearer. */
#define MPC_SCALE_MARGIN MPC_BY_PRECISION(30, 5)
#define MPC_LEAST_SCALE MPC_BY_PRECISION(1e-3, 1e-2)

/* ---- The verifier ---- */

/* Tolerances by which a row that pushes may stop short of its bound. The cost of that is of second order. */
#define MPC_COMPLEMENTARY MPC_BY_PRECISION(100, 10)

/* Loose tolerances by which the Lagrangian may miss being stationary, since a whole sweep's rounding is in that. */
#define MPC_STATIONARY MPC_BY_PRECISION(10, 30)

/* Loose tolerances of the plan's cost that the duality gap may come to. */
#define MPC_MOST_GAP 20

/* Terms of that cost which cancel count at this share, as they bring only their rounding. */
#define MPC_CANCELLED_COST MPC_REAL(1e-4)

/* A plan that costs next to nothing counts for this share of the cost that its scale would lead one to expect. */
#define MPC_FLOOR_SHARE MPC_BY_PRECISION(1, 0.2)

/* A plan fails if the allowance for rounding passes this share of the room between a row's bounds. */
#define MPC_MOST_ROUNDING MPC_BY_PRECISION(1e-3, 5e-4)

/* In single precision some row's range must also be this many times the most that it may be blurred by. */
#define MPC_STANDS_OUT 5

/* Bounds that differ by less stand for an equality, which has no room to blur. */
#define MPC_HAIR_APART MPC_REAL(1e-3)

/* The most by which a row of zeros may miss its bound. Such a row has no units to go by. */
#define MPC_ZERO_ROW_ROUNDING MPC_BY_PRECISION(1e-12, 1e-6)

/* In a certificate of conflict the inputs' effects must cancel to this share, or the constraints are only hard to
 * keep. */
#define MPC_CANCELS MPC_BY_PRECISION(1e-6, 1e-3)

/* Its last stage is the last with this share of its largest multiplier, which is well above a method's error. There no
 * input may be left with the second share of the terms of its gradient. */
#define MPC_FAINT MPC_BY_PRECISION(1e-6, 1e-2)
#define MPC_UNOPPOSED MPC_REAL(0.99)

/* That is waived where inputs would have to grow by more than this, which no plant could be given. */
#define MPC_MOST_GROWTH MPC_REAL(1e9)

/* By how many times it must show any feasible plan to exceed this one: where another method could still be asked, and
 * where none is left. */
#define MPC_PROVEN MPC_BY_PRECISION(1e6, 1e3)
#define MPC_SUSPECTED MPC_BY_PRECISION(1e3, 1e1)

/* Where the cost may have no least value, a plan's size counts for at most so many times the pull of the prices. */
#define MPC_FAR_ALONG MPC_BY_PRECISION(100, 2)

/* A plan whose inputs are so many times that pull has lost its constraints in its own rounding. */
#define MPC_FARTHEST_PLAN MPC_BY_PRECISION(1e8, 1e5)

/* The share of a ray that may go against a constraint, and still be rounding. */
#define MPC_ASKEW MPC_BY_PRECISION(1e-10, 1e-5)

/* ---- The Riccati factor. Weights and pivots are shares of an input's scale ---- */

/* A smaller pivot is rounding, and the Hessian is singular. */
#define MPC_LEAST_PIVOT MPC_BY_PRECISION(1e-11, 1e-6)

/* A change of the cost-to-go below which earlier stages share one gain. It is about the step's own rounding. */
#define MPC_SETTLED MPC_BY_PRECISION(1e-13, 2e-6)

/* A weight that leaves the usual step nothing to lose, so that the factor needs no test. */
#define MPC_AMPLE_WEIGHT MPC_BY_PRECISION(1e-6, 1e-2)

/* With less, feedback and feedforward can cancel, and a plan is refined. They cannot where one gain serves all stages,
 * so there the weight may be less, or anything if the factor tests as exact. */
#define MPC_SLIGHT_WEIGHT MPC_BY_PRECISION(1e-6, 2e-3)
#define MPC_SLIGHT_WHERE_SETTLED MPC_BY_PRECISION(1e-6, 3e-4)
#define MPC_EXACT_FACTOR MPC_BY_PRECISION(1e-12, 2e-5)

/* Where the gains differ, the feedforward's error can be thousands of times the factor's. It is then polished unless
 * the factor's is no more than a few roundings. */
#define MPC_FLAWLESS_FACTOR MPC_BY_PRECISION(2e-15, 1e-6)

/* With weights down to the first, the UDU step is sure to do. It rounds the roots of the weights, so it can tell a
 * pivot from none down to the second; but there it must pass its test first. */
#define MPC_LEAST_WEIGHT MPC_BY_PRECISION(1e-14, 1e-7)
#define MPC_RESOLVED_PIVOT MPC_BY_PRECISION(1e-28, 1e-13)

/* A pivot of this size is plainly no rounding. */
#define MPC_APART MPC_BY_PRECISION(1e-10, 1e-4)

/* That step raises a pivot that is too small to so many times the least, so that rounding moves no input far. */
#define MPC_RAISED_PIVOT MPC_BY_PRECISION(1e6, 100)

/* Errors on a test plan: past the first the UDU step takes over, and past the second no plan is called solved. */
#define MPC_ACCURATE_FACTOR MPC_BY_PRECISION(1e-8, 3e-4)
#define MPC_TRUSTED_FACTOR MPC_BY_PRECISION(1e-4, 1e-2)

/* Steps of that refinement, as shares of the plan: one not worth taking, one not worth a further look, and the most
 * that will pass. */
#define MPC_FLAWLESS_STEP MPC_REAL(1e-14)
#define MPC_POLISHED_STEP MPC_BY_PRECISION(1e-7, 1e-4)
#define MPC_PASSABLE_STEP MPC_BY_PRECISION(1e-4, 5e-3)

/* A row that the inputs barely move takes this share of its largest variance, so that its penalty stays finite. */
#define MPC_LEAST_VARIANCE MPC_BY_PRECISION(1e-8, 1e-4)

/* In the natural row scale, the most variance that feedback may give an input, beside that of its own noise. */
#define MPC_MOST_FEEDBACK MPC_REAL(1e4)

/* The Riccati equation is solved at this error, which no plan's tolerance can see. */
#define MPC_ACCURATE_DARE MPC_BY_PRECISION(3e-11, 1e-7)

/* A term of an endless sum whose square is rounding. */
#define MPC_SUMMED MPC_BY_PRECISION(1e-8, 1e-4)

/* A power of the closed loop past this shows it to be unstable, while its square is still finite. */
#define MPC_FAR_TOO_LARGE MPC_BY_PRECISION(1e100, 1e15)

/* ---- The proximal term, for a Hessian that is singular ---- */

/* A Hessian with less curvature than the first gets the second, which leaves the factor half of its digits. */
#define MPC_FLAT MPC_BY_PRECISION(1e-10, 1e-5)
#define MPC_PROXIMAL_WEIGHT MPC_BY_PRECISION(1e-8, 1e-3)

/* Of a weight on two entries, which may be singular but for that. */
#define MPC_SHARED_ROUNDING MPC_BY_PRECISION(1e-8, 1e-4)

/* A state that grows this much in half the horizon is unstable, and the cost does not see it. */
#define MPC_RUNAWAY MPC_BY_PRECISION(1e4, 1e2)

/* Against that term alone, prices carry an input this many times as far as its constraints let it go. More would be
 * rounding. */
#define MPC_THROW MPC_BY_PRECISION(1e4, 30)

/* Where no pair of bounds says how far that is, it is at least this share of the way to the farthest single one. */
#define MPC_LEAST_SPAN MPC_REAL(1e-3)

/* A bound that is so many times as far as another is taken to stand for none. */
#define MPC_MOST_SPAN MPC_BY_PRECISION(1e6, 1e4)

/* Curvature of less than this share of that term's is swamped by the prices, and counts for none. */
#define MPC_SWAMPED MPC_BY_PRECISION(1e-3, 3e-2)

/* A factor between the weight in use and the one that new prices call for, within which it is not worth changing. */
#define MPC_NEAR_ENOUGH MPC_BY_PRECISION(10, 4)

/* The centre is final once it moves by this share of the plan: the error left is smaller again by the term's weight. */
#define MPC_CENTRED MPC_BY_PRECISION(1e-4, 3e-5)

/* A centre that needs more is creeping, and the interior-point method is quicker. */
#define MPC_MOST_PROXIMAL_ROUNDS 6

/* ---- The active-set method ---- */

/* What it may spend before the interior-point method takes over, in sweeps: so many, and so many more for each state.
 * With vectors that is a share of what the other will take. Firmware's is slower, and so is called on later. */
#define MPC_ACTIVE_BUDGET MPC_BY_KERNELS(60, 200)
#define MPC_ACTIVE_BUDGET_BY_STATE MPC_BY_KERNELS(2, 0)

/* A row is dependent on the working set if less than this share of it is new, which is the root of rounding. One that
 * is only a guess needs more, since it costs little to leave out. */
#define MPC_DEPENDENT MPC_BY_PRECISION(1e-8, 1e-4)
#define MPC_GUESS_DEPENDENT MPC_BY_PRECISION(1e-4, 5e-4)

/* Schur pivots, as shares of what they would be were nothing to cancel. Above the first, a difference has digits
 * enough. Below the second, even a sum of squares needs a second pass. */
#define MPC_UNCANCELLED MPC_BY_PRECISION(1e-8, 1e-2)
#define MPC_CANCELLED MPC_BY_PRECISION(1e-8, 1e-4)

/* Up to this factor of cancellation among the multipliers, a sum of S's columns is as accurate as a rollout. */
#define MPC_SLIGHT_CANCELLING 64

/* A violation of this share of the multipliers is no rounding, and needs no tolerance worked out. */
#define MPC_PLAIN_VIOLATION MPC_BY_PRECISION(1e-6, 1e-3)

/* A row whose score is less than this share of the best waits for the next round, by when it is often gone. */
#define MPC_LEAST_SCORE MPC_REAL(0.005)

/* Likewise one that has less than this share of its violation left by its turn. */
#define MPC_STILL_OUT MPC_REAL(0.1)

/* A factor between a rough row scale and the true one, past which the ranking of the rows is void. */
#define MPC_FAR_OFF 30

/* Hildreth's over-relaxation. Theory allows up to 2, and more than this overshoots where few rows are active. */
#define MPC_OVER_RELAXATION MPC_REAL(1.4)

/* ---- Newton's method, for cones. Penalties are multiples of a row's inverse variance ---- */

/* A low one finds the active cones in few steps, and a high one ends quickly once they are known. Past the last, the
 * Riccati step can fail. */
#define MPC_FIRST_PENALTY MPC_REAL(1e2)
#define MPC_WARM_PENALTY MPC_REAL(1e3)
#define MPC_TOP_PENALTY MPC_BY_PRECISION(1e10, 1e4)

/* The penalty rises by up to the first, unless the violation has shrunk to the second of what it was. */
#define MPC_PENALTY_RISE MPC_REAL(30)
#define MPC_PENALTY_PROGRESS MPC_REAL(0.03)

/* The multipliers move once the inner problem's error is this share of the violation, as more accuracy would be
 * wasted. */
#define MPC_INNER_ERROR MPC_REAL(0.1)

/* A share of a cone's value that its projection cannot resolve. */
#define MPC_NEGLIGIBLE MPC_BY_PRECISION(1e-7, 1e-3)

/* By then it has cost as much as the interior-point method will. */
#define MPC_NEWTON_BUDGET 40

/* ---- ADMM. Its penalties are likewise ---- */

/* The usual relaxation. Adapted penalties come near to solving a problem in one step, which that would overshoot. */
#define MPC_ADMM_RELAXATION MPC_REAL(1.6)
#define MPC_ADAPTED_RELAXATION MPC_REAL(1.3)

/* The first suits a row whether it is active or not. The last magnifies rounding, which must stay within tolerance. */
#define MPC_CACHED_PENALTY MPC_REAL(2)
#define MPC_LEAST_PENALTY MPC_REAL(1e-3)
#define MPC_MOST_PENALTY MPC_BY_PRECISION(1e9, 1e2)

/* At a review the penalties change by the first, unless the residual has shrunk to the second of what it was. */
#define MPC_ADAPTATION MPC_REAL(10)
#define MPC_ON_COURSE MPC_REAL(0.05)

/* It hands over if it has stalled after so many iterations, or within this share of the loose tolerance. */
#define MPC_HAND_OVER 1000
#define MPC_HAIR MPC_REAL(0.1)

/* ---- The interior-point method. Distances and multipliers are H-norms, and most are shares of the plan's scale
 * ---- */

/* The least that a constraint gives way to its multiplier. A step leaves an error of rounding over this, as a share of
 * its own size, which the next must be able to shrink. It is a proximal term, so it does not move the answer. */
#define MPC_LEAST_GIVE MPC_BY_PRECISION(1e-9, 2e-6)

/* Within so many goals of the end it is so many times that, which keeps the rows' rounding out of the multipliers. */
#define MPC_NEAR_GOALS 100
#define MPC_LATE_GIVE 100

/* A cone's is so many times a row's. A step slides along it, and the rounding of that goes into the multiplier. */
#define MPC_CONE_GIVE MPC_BY_PRECISION(1, 5)

/* In the elastic problem, the stated cost counts this much beside the violations, and only as a proximal term. */
#define MPC_ELASTIC_GIVE MPC_BY_PRECISION(1e-12, 1e-5)

/* A row whose curvature is a smaller share of the cost's own is left out of the factor. */
#define MPC_SLIGHT_CURVATURE MPC_BY_PRECISION(1e-9, 1e-3)

/* A pivot below the first share of its input's scale shows that nothing resists that input. Where the stated cost
 * resists them all, it is the second, so that true pivots are left alone. */
#define MPC_FLAT_PIVOT MPC_BY_PRECISION(2e-16, 1e-7)
#define MPC_WEAK_PIVOT MPC_BY_PRECISION(1e-24, 1e-13)

/* A residual counts so many times in the error, since constraints are to hold more closely than multipliers are
 * known. */
#define MPC_RESIDUAL_WEIGHT MPC_BY_PRECISION(100, 10)

/* The errors, in tolerances, at which the verifier is asked: of the stated problem, and of the elastic one, which sets
 * the constraints for another. The last step, whose size is known, must be small too. */
#define MPC_BARRIER_GOAL MPC_BY_PRECISION(1000, 10)
#define MPC_ELASTIC_GOAL MPC_BY_PRECISION(10, 1)
#define MPC_SETTLED_STEP MPC_BY_PRECISION(1e-3, 1e-2)

/* So many times those errors will do: once progress has slowed, once the elastic problem's gap is its multipliers'
 * rounding, and once a plan that is not for the verifier has ceased to improve. */
#define MPC_SLOWED_GOALS 10
#define MPC_ROUNDED_GOALS MPC_BY_PRECISION(1000, 30)
#define MPC_STALLED_GOALS 1000

/* With cones, or flat or weak directions, it aims at this share of that, while it still gains quickly. */
#define MPC_FINE_GOAL MPC_BY_PRECISION(1e-4, 0.1)

/* The plan's scale is at least this share of the unconstrained optimum's, whose rounding it carries. */
#define MPC_LEAST_SIZE MPC_BY_PRECISION(1e-6, 1e-5)

/* A bound that is so far off stands for none, and would swamp the gap. */
#define MPC_FARTHEST MPC_BY_PRECISION(1e13, 1e7)

/* After a longer step the plan is run through the dynamics again, as the step's rounding would pass the tolerance. */
#define MPC_LONG_STEP MPC_BY_PRECISION(30, 0.3)

/* So is one that has come out this many times smaller than the scale that it was sought in. */
#define MPC_SHRUNK 10

/* A step so many times as long as the plan is worth a look for a ray. */
#define MPC_RAY_LENGTH 30

/* A warm guess is taken to be this far off, until a probe shows better. If it proves worse than none by the second
 * factor, it is dropped. */
#define MPC_WARM_ERROR MPC_BY_PRECISION(5e-4, 1e-2)
#define MPC_MISLED 3

/* The start is so many times the probe's error inside the constraints, as too far costs a step or two, and too near
 * costs many. It is the second where the next step is a probe too, which it is while they cut the error to the
 * third. */
#define MPC_LIFT 2
#define MPC_NEAR_LIFT MPC_REAL(1e-4)
#define MPC_PROBE_PROGRESS MPC_REAL(0.9)

/* A probe's error counts as at least the first, since the next step must have room: slacks below the rows' rounding
 * would block it. From a cold start it is the second: that probe can end inside every constraint, and still be far from
 * complementary. */
#define MPC_WARM_LIFT MPC_BY_PRECISION(1e-5, 1e-3)
#define MPC_COLD_LIFT MPC_REAL(0.03)

/* The slacks are lifted at least as far as the multipliers. After a warm probe with curvature this share will do, as
 * rows that are all but dependent make much of their multipliers' errors. */
#define MPC_PRIMAL_SHARE MPC_REAL(0.01)

/* A step is blocked if it is shorter than this. If the residuals then outweigh the gap, it starts again with
 * multipliers so many times as large. */
#define MPC_BLOCKED MPC_REAL(0.05)
#define MPC_BOOST 10

/* Blocked steps after which a conflict is suspected, where there can be one, and otherwise. */
#define MPC_SHORT_PATIENCE 7
#define MPC_LONG_PATIENCE 40

/* Long steps with no progress after which only rounding is left. The second is for anything else. */
#define MPC_MOST_IDLE_STEPS 8
#define MPC_MOST_BARRIER_STEPS 150

/* The share of the way to the boundary that a step leaves: the most, and the least that rounding cannot cross. */
#define MPC_MOST_SPARE MPC_REAL(0.01)
#define MPC_LEAST_SPARE MPC_BY_PRECISION(1e-4, 3e-3)

/* A cone's products cannot be raised one by one, so a step leaves it up to this much more, where the predictor is
 * short. */
#define MPC_CONE_SPARE MPC_REAL(0.2)

/* No product falls below this share of their mean, since one that does blocks the next step. To raise one adds to the
 * residuals, and where those are hard to mend it is the second. */
#define MPC_CENTRALITY MPC_REAL(0.25)
#define MPC_LEAST_CENTRALITY MPC_REAL(0.01)

/* Only a few pairs block a step that is longer than the first. It then goes so many times as far, and puts those back
 * on that floor.  */
#define MPC_FAIR_STEP MPC_REAL(0.3)
#define MPC_OVERSHOOT 2

/* It is not done once a multiplier is so many times the unconstrained optimum's violations. */
#define MPC_CRAMPED 5

/* In single precision it also ends at this error, so that the plan ends inside its constraints. A loop that rides one
 * has no digits to spare for a violation. */
#define MPC_OVERSHOOT_UNTIL MPC_BY_PRECISION(0, 0.1)

/* After so long a predictor the step is all but sure to be whole, and is not worth a ratio test. */
#define MPC_SURE_STEP MPC_REAL(0.4)

#endif
