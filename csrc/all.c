/* The whole core as one translation unit, so that it can be inlined, and built more than once with static linkage. */
#include "linalg/dense.c"

#include "stages/cones.c"
#include "stages/matrices.c"
#include "stages/products.c"

#include "riccati/careful.c"
#include "riccati/damping.c"
#include "riccati/dare.c"
#include "riccati/factor.c"
#include "riccati/free.c"
#include "riccati/impulse.c"
#include "riccati/reach.c"
#include "riccati/stakes.c"
#include "riccati/step.c"
#include "riccati/sweep.c"

#include "iterate/conflict.c"
#include "iterate/penalty.c"
#include "iterate/tables.c"
#include "iterate/tolerance.c"
#include "iterate/warm_start.c"

#include "methods/active_set.c"
#include "methods/admm.c"
#include "methods/members.c"
#include "methods/newton.c"
#include "methods/newton_factor.c"
#include "methods/paying.c"
#include "methods/responses.c"

#include "solver/anchor.c"
#include "solver/bounds.c"
#include "solver/centring.c"
#include "solver/prepare.c"
#include "solver/solution.c"
#include "solver/solve.c"
#include "solver/unbounded.c"
#include "solver/verdict.c"

#include "problem/checks.c"
#include "problem/costs.c"
#include "problem/fill.c"
#include "problem/inputs.c"
#include "problem/report.c"
#include "problem/setters.c"
#include "problem/step.c"

#include "derive/adjoint.c"
#include "derive/held.c"

#include "qp/small.c"

#include "estimate/aim.c"
#include "estimate/observer.c"

#include "host/create.c"
#include "host/memory.c"
