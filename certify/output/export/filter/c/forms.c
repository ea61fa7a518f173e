/* Affine arithmetic. A function that makes a form returns 0 unless the value is defined, and below LARGE, for all
   values of the symbols. */

/* Completes a form whose row, centre and error are set, and whose value is known to be from low to high. */
static inline int finished(form *z, double low, double high)
{
    double parts[4] = {0}; /* which a processor can add up side by side */
    for (int j = 0; j < WIDTH; j += 4) {
        parts[0] += fabs(z->row[j]), parts[1] += fabs(z->row[j + 1]);
        parts[2] += fabs(z->row[j + 2]), parts[3] += fabs(z->row[j + 3]);
    }
    z->reach = (parts[0] + parts[2]) + (parts[1] + parts[3]) + z->error;
    const double size = fabs(z->centre) + z->reach, radius = z->reach + ROOM * size + TINY;
    z->low = greater(low, z->centre - radius);
    z->high = lesser(high, z->centre + radius);
    z->size = size;
    return size < LARGE;
}

/* Any value in the interval. */
static int any_in(form *z, interval values, int symbol)
{
    for (int j = 0; j < WIDTH; j++) z->row[j] = 0;
    z->centre = (values.low + values.high) / 2;
    z->row[symbol] = (values.high - values.low) / 2;
    z->error = values.low == values.high ? TINY : ROOM * (fabs(values.low) + fabs(values.high)) + TINY;
    return finished(z, values.low, values.high);
}

static inline int weighted(form *z, const form *slots, const term *offset, int count)
{
    for (int j = 0; j < WIDTH; j += 4) {
        double a = 0, b = 0, c = 0, d = 0;
        for (const term *each = offset + 1; each <= offset + count; each++) {
            const double *row = slots[each->slot].row + j, weight = each->weight;
            a += weight * row[0], b += weight * row[1], c += weight * row[2], d += weight * row[3];
        }
        z->row[j] = a, z->row[j + 1] = b, z->row[j + 2] = c, z->row[j + 3] = d;
    }
    double centre = offset->weight, low = centre, high = centre, error = 0;
    double slack = offset->doubt + TINY;
    for (const term *each = offset + 1; each <= offset + count; each++) {
        const form *x = slots + each->slot;
        const double weight = each->weight;
        centre += weight * x->centre;
        low += lesser(weight * x->low, weight * x->high);
        high += greater(weight * x->low, weight * x->high);
        error += fabs(weight) * x->error;
        slack += each->doubt * x->size;
    }
    z->centre = centre;
    z->error = error + slack;
    return finished(z, low - slack, high + slack);
}

/* A value in `values` that is within `rest` of offset + slope x. */
static inline int along(
    form *UNSHARED z, const form *UNSHARED x, double slope, double offset, double rest, interval values, int symbol)
{
    for (int j = 0; j < WIDTH; j++) z->row[j] = slope * x->row[j];
    z->centre = offset + slope * x->centre;
    z->error = fabs(slope) * x->error + ROOM * (fabs(offset) + fabs(slope) * x->size + rest) + TINY;
    if (symbol) z->row[symbol] = rest;
    else z->error += rest;
    return finished(z, values.low, values.high);
}

static inline interval widened(double low, double high, double slack)
{
    const interval wide = {low - (ROOM * fabs(low) + slack), high + (ROOM * fabs(high) + slack)};
    return wide;
}

static inline double middle(const form *x) { return (x->low + x->high) / 2; }

/* The value is no further than this from the middle. */
static inline double half_width(const form *x) { return (x->high - x->low) / 2 + ROOM * x->size + TINY; }

/* xy = bx + ay - ab + (x - a)(y - b) */
static inline int product(form *UNSHARED z, const form *UNSHARED x, const form *UNSHARED y)
{
    const double a = middle(x), b = middle(y);
    const double p = x->low * y->low, q = x->low * y->high, r = x->high * y->low, s = x->high * y->high;
    const interval values = widened(lesser(lesser(p, q), lesser(r, s)), greater(greater(p, q), greater(r, s)), TINY);
    for (int j = 0; j < WIDTH; j++) z->row[j] = b * x->row[j] + a * y->row[j];
    z->centre = b * x->centre + a * y->centre - a * b;
    z->error = fabs(b) * x->error + fabs(a) * y->error + half_width(x) * half_width(y);
    z->error += ROOM * x->size * y->size + TINY;
    return finished(z, values.low, values.high);
}

static inline double nearest_to_zero(const form *x) { return greater(greater(x->low, -x->high), 0); }
static inline double furthest_from_zero(const form *x) { return greater(x->high, -x->low); }

static inline int squared(form *z, const form *x)
{
    const double a = middle(x), r = half_width(x), closest = nearest_to_zero(x), widest = furthest_from_zero(x);
    interval values = widened(closest * closest, widest * widest, TINY);
    values.low = greater(values.low, 0);
    return along(z, x, 2 * a, r * r / 2 - a * a, r * r / 2, values, 0);
}

/* It is affine between the ends of x and those of the clip, so these four points bound its distance from any line. */
static int saturated(form *z, const form *x, const interval *ends, int symbol)
{
    const interval range = {x->low, x->high}, values = {clipped(x->low, ends[0]), clipped(x->high, ends[1])};
    const double points[] = {x->low, x->high, clipped(ends->low, range), clipped(ends->high, range)};
    const double run = greater(values.high - x->low, x->high - values.low);
    const int inside = ends[1].low <= x->low && x->high <= ends[0].high;
    const double slope = inside ? 1 : lesser((values.high - values.low) / greater(run, TINY), 1);
    double least = HUGE_VAL, most = -HUGE_VAL;
    for (int k = 0; k < 4; k++) {
        const double gap = clipped(points[k], ends[0]) - slope * points[k];
        least = lesser(least, gap), most = greater(most, gap);
    }
    return along(z, x, slope, (least + most) / 2, (most - least) / 2, values, symbol);
}

static int switched(form *z, const form *x, const form *gap, int symbol)
{
    const interval range = {x->low, x->high}, zero = {0, 0}, either = {lesser(x->low, 0), greater(x->high, 0)};
    if (gap->low >= 0) return along(z, x, 1, 0, 0, range, 0);
    if (gap->high < 0) return along(z, x, 0, 0, 0, zero, 0);
    return along(z, x, 0.5, 0, furthest_from_zero(x) / 2, either, symbol);
}

/* f is within `slip` of `value` at the middle of x, and its slope there is as near to `slope` as slip also pays for.
   f'' is from `least` <= 0 to `most` >= 0. A flat line serves where it errs less. */
static inline int tangent(
    form *z, const form *x, double value, double slope, double slip, double least, double most, interval values)
{
    const double r = half_width(x), bent = r * r / 4, rest = (most - least) * bent + slip;
    if (rest < (values.high - values.low) / 2)
        return along(z, x, slope, value - slope * middle(x) + (most + least) * bent, rest, values, 0);
    return along(z, x, 0, (values.low + values.high) / 2, (values.high - values.low) / 2, values, 0);
}

static inline int wave(form *z, const form *x)
{
    interval values = {-1, 1};
    if (!(x->size < 0x1p29)) return along(z, x, 0, 0, 1, values, 0);
    const double a = middle(x), r = half_width(x), y = sine(a), slope = sine(a + 1.5707963267948966);
    const double slip = ROOM * (1 + fabs(a)) * (1 + r);
    const double least = greater(lesser(-y - r - slip, 0), -1), most = lesser(greater(-y + r + slip, 0), 1);
    const double straight = fabs(slope) * r + 2 * slip;
    values = widened(y - straight + least * r * r / 2, y + straight + most * r * r / 2, 0);
    values.low = greater(values.low, -1), values.high = lesser(values.high, 1);
    return tangent(z, x, y, slope, slip, least, most, values);
}

static inline int reciprocal(form *z, const form *x)
{
    if (!(nearest_to_zero(x) > 1 / LARGE)) return 0;
    const double y = 1 / middle(x);
    const interval values = widened(1 / x->high, 1 / x->low, TINY);
    const double low = lesser(values.low, 0), high = greater(values.high, 0);
    return tangent(z, x, y, -y * y, 0, 2 * low * low * low, 2 * high * high * high, values);
}

static int rising(form *z, const form *x, int op)
{
    const double a = middle(x), closest = nearest_to_zero(x), widest = furthest_from_zero(x);
    const double slack = op == ROOT || op == EXPONENTIAL ? TINY : ROOM;
    if ((op == ROOT && x->low < 0) || (op == LOGARITHM && x->low <= 1 / LARGE)) return 0;
    if (op == EXPONENTIAL && x->high > 135) return 0;
    interval values = widened(monotone(op, x->low), monotone(op, x->high), slack);
    const double y = monotone(op, a), slip = ROOM * fabs(y) + slack;
    double bend;
    switch (op) {
    case ROOT:
        values.low = greater(values.low, 0);
        if (closest < 1 / LARGE) return along(z, x, 0, values.high / 2, values.high / 2, values, 0);
        return tangent(z, x, y, 0.5 / y, slip, -0.25 / (closest * values.low), 0, values);
    case EXPONENTIAL:
        values.low = greater(values.low, 0);
        return tangent(z, x, y, y, slip * (1 + half_width(x)), 0, values.high, values);
    case LOGARITHM: return tangent(z, x, y, 1 / a, slip, -1 / (closest * closest), 0, values);
    case ARCTANGENT:
        bend = lesser(2 * widest / ((1 + closest * closest) * (1 + closest * closest)), 0.65);
        return tangent(z, x, y, 1 / (1 + a * a), slip, x->high > 0 ? -bend : 0, x->low < 0 ? bend : 0, values);
    default:
        values.low = greater(values.low, -1), values.high = lesser(values.high, 1);
        bend = greater(greater(values.low, -values.high), 0);
        bend = lesser(2 * greater(values.high, -values.low) * (1 - bend * bend + ROOM), 0.77);
        return tangent(
            z, x, y, 1 - y * y, slip * (1 + half_width(x)), x->high > 0 ? -bend : 0, x->low < 0 ? bend : 0, values);
    }
}
