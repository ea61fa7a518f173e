/* Elementary functions, from their series. The C library promises no bound on the error of its own. */

static inline double lesser(double a, double b) { return a < b ? a : b; }
static inline double greater(double a, double b) { return a > b ? a : b; }
static inline double clipped(double x, interval to) { return lesser(greater(x, to.low), to.high); }

/* Within 2^-46 (1 + |x|), for |x| <= 2^30. */
static inline double sine(double x)
{
    const int_least32_t turns = (int_least32_t)(x * 0.3183098861837907 + (x < 0 ? -0.5 : 0.5));
    const double r = x - turns * 3.141592653589793, s = r * r, ss = s * s;
    const double tail = (1 / 355687428096000.0 - s * (1 / 121645100408832000.0)) * ss
        + (1 / 6227020800.0 - s * (1 / 1307674368000.0));
    const double head = (1 - s * (1 / 6.0)) + ss * (1 / 120.0 - s * (1 / 5040.0));
    return (1 - 2 * (turns % 2 != 0)) * r * (head + ss * ss * ((1 / 362880.0 - s * (1 / 39916800.0)) + ss * tail));
}

/* Within 2^-42 of itself, or TINY, for x <= 400. Beyond that it is above LARGE. */
static double exponential(double x)
{
    const double cut = lesser(greater(x, -400), 400);
    const int halvings = (int)(cut * 1.4426950408889634 + (cut < 0 ? -0.5 : 0.5));
    const double r = cut - halvings * 0.6931471805599453;
    double total = 1, factor = halvings < 0 ? 0.5 : 2;
    for (int k = 13; k > 0; k--) total = 1 + total * (r / k);
    for (int left = halvings < 0 ? -halvings : halvings; left; left /= 2) {
        if (left % 2) total *= factor;
        if (left > 1) factor *= factor;
    }
    return total;
}

/* s + sign s^3/3 + s^5/5 + ..., for |s| <= 0.2. */
static double odd_series(double s, double sign)
{
    double total = 0;
    for (int k = 23; k > 0; k -= 2) total = 1.0 / k + sign * s * s * total;
    return s * total;
}

/* Within 2^-46 (1 + |log x|), for x from 2^-500 to 2^500. */
static double logarithm(double x)
{
    static const double powers[] = {0x1p256, 0x1p128, 0x1p64, 0x1p32, 0x1p16, 0x1p8, 0x1p4, 0x1p2, 0x1p1};
    int exponent = 0;
    for (int k = 0; k < 9; k++) {
        if (x >= powers[k]) x /= powers[k], exponent += 256 >> k;
        else if (x * powers[k] < 2) x *= powers[k], exponent -= 256 >> k;
    }
    if (x > 1.4142135623730951) x /= 2, exponent++;
    return exponent * 0.6931471805599453 + 2 * odd_series((x - 1) / (x + 1), 1);
}

/* Within 2^-46, for |x| <= 2^500. Each turn of the loop halves the angle. */
static double arctangent(double x)
{
    for (int k = 0; k < 3; k++) x /= 1 + sqrt(1 + x * x);
    return 8 * odd_series(x, -1);
}

/* The error is at most ROOM/8 times |result| + TINY/2, and for the last three ROOM/8 more. */
static double monotone(int op, double x)
{
    switch (op) {
    case INVERSE: return 1 / x;
    case ROOT: return sqrt(greater(x, 0));
    case EXPONENTIAL: return exponential(x);
    case LOGARITHM: return logarithm(x);
    case ARCTANGENT: return arctangent(x);
    default: return 1 - 2 / (exponential(2 * x) + 1);
    }
}
