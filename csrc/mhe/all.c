/* The estimator as one translation unit. It follows linalg/dense.c and qp/small.c. */
#include "bounds.c"
#include "feedback.c"
#include "functions.c"
#include "linear.h"
#include "smoother.c"
#include "step.c"
#include "window.c"
