#include <float.h>
#include <math.h> /* for fabs and sqrt alone, which IEEE 754 defines exactly */
#include <stdint.h>

#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || defined(__RECIPROCAL_MATH__) || defined(_M_FP_FAST) \
    || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "compile this without -ffast-math and its parts, which void every bound on the rounding"
#endif
#if FLT_RADIX != 2 || DBL_MANT_DIG != 53 || DBL_MAX_EXP != 1024 || FLT_EVAL_METHOD < 0 || FLT_EVAL_METHOD == 2
#error "this needs IEEE 754 doubles with no excess precision; on 32-bit x86, compile with -msse2 -mfpmath=sse"
#endif
typedef char constants_are_doubles[sizeof 0.1 == sizeof(double) ? 1 : -1];

/* One operation errs by at most 2^-52 of its result, fused or not and in any direction of rounding. No sum has over
   4,000 terms, so ROOM times the sizes that go in pays for all roundings four times over. */
#define ROOM 0x1p-38
#define LARGE 0x1p200 /* nothing is proved of a larger value, so that nothing overflows */
#define TINY 0x1p-300 /* pays for underflow */

#ifdef __cplusplus
#define UNSHARED __restrict
#else
#define UNSHARED restrict
#endif

#define OWN (STATES - SET_POINTS)   /* the plant's own states */
#define VARIABLES (STATES + INPUTS) /* the first slots; the disturbances follow */
#define CARRIED (KEPT + OWN)        /* the symbols that outlast a step */

enum { SUM, PRODUCT, SQUARE, CLIP, WHERE, SINE, INVERSE, ROOT, EXPONENTIAL, LOGARITHM, ARCTANGENT, TANH, TEST, GIVE };

typedef struct {
    double low, high;
} interval;

/* The true weight is within doubt - ROOM |weight| of this one. */
typedef struct {
    int slot;
    double weight, doubt;
} term;

/* Works out slot `out` from the slots x and y.
   SUM:   terms[first] is the offset, and y terms follow it.
   CLIP:  to bands[first], whose ends are rounded down. bands[first + 1] has them rounded up.
   WHERE: x if y >= 0, and else 0.
   TEST:  slot x must lie in its stage's band number y.
   GIVE:  slot x is number y of the stage's results.
   The error of a CLIP or a WHERE goes to its own `symbol`, unless that is 0. */
typedef struct {
    int op, out, x, y, symbol;
    long first;
} instruction;

/* The instructions from `first` to before `end`, and the bands that they test. One that `moves` takes a step. */
typedef struct {
    long first, end, first_band;
    int moves;
} stage;

/* A value from low to high that is within `error` of centre + row . e. Each symbol e[i] is in [-1, 1], and all forms
   share them. `reach` bounds its distance from the centre, and `size` its magnitude. */
typedef struct {
    double row[WIDTH], centre, error, low, high, reach, size;
} form;
