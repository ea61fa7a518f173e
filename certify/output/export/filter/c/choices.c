/* What to try. A trial is a measurement, set points and inputs. */

static int all_finite(const double *values, int count)
{
    for (int i = 0; i < count; i++)
        if (!(fabs(values[i]) <= DBL_MAX)) return 0;
    return 1;
}

static int all_equal(const double *these, const double *those, int count)
{
    for (int i = 0; i < count; i++)
        if (these[i] != those[i]) return 0;
    return 1;
}

static void copy(double *to, const double *from, int count)
{
    for (int i = 0; i < count; i++) to[i] = from[i];
}

/* What `from` and `to` have in common stays exactly as it is. `trial` may be `to`. */
static void between(double *trial, const double *from, const double *to, double share)
{
    copy(trial, from, OWN);
    for (int i = OWN; i < VARIABLES; i++)
        trial[i] = from[i] == to[i] ? from[i] : clipped((1 - share) * from[i] + share * to[i], bounds[i - OWN]);
}

/* Draws `to` back towards `from`, until what differs is within its bounds. */
static void shorten(const double *from, double *to)
{
    double share = 1;
    int beyond = 0;
    for (int i = OWN; i < VARIABLES; i++) {
        const double end = clipped(to[i], bounds[i - OWN]);
        if (end != to[i] && from[i] != to[i]) beyond = 1, share = lesser(share, (end - from[i]) / (to[i] - from[i]));
    }
    if (beyond) between(to, from, to, greater(share, 0));
}

/* Proves the trial safe with other set points, among the first `count` candidates. Only then it is changed. */
static int proved_elsewhere(double *trial, int stepping, int count, int proofs)
{
    double trials[LANES][VARIABLES];
    for (int first = 0; first < count; first += LANES) {
        unsigned live = 0;
        EACH_LANE {
            copy(trials[l], trial, VARIABLES);
            if (first + l < count) copy(trials[l] + OWN, candidates[first + l], SET_POINTS);
            if (!all_equal(trials[l] + OWN, trial + OWN, SET_POINTS)) live |= 1u << l;
        }
        for (int l; live && proofs > 0 && (l = hopeful(trials, stepping, live, 1)) >= 0; proofs--) {
            if (proved(trials[l], stepping)) return copy(trial, trials[l], VARIABLES), 1;
            live &= ~(1u << l);
        }
    }
    return 0;
}

/* Moves the trial as far towards `to` as is proved safe, which may be nowhere. */
static void advance(double *trial, const double *to, int stepping)
{
    double trials[LANES][VARIABLES], from[VARIABLES], low = 0, high = 1;
    copy(from, trial, VARIABLES);
    for (int turn = 0; turn < (low > 0 ? ROUNDS : ROUNDS + 1); turn++) {
        const double gap = (high - low) / (LANES + 1);
        EACH_LANE between(trials[l], from, to, high - (l + 1) * gap);
        const int best = hopeful(trials, stepping, (1u << LANES) - 1, 0);
        if (best < 0) high = low + gap;
        else high -= best * gap, low = high - gap;
    }
    /* The sketches know no disturbance, so what they promise may be too much. Then halve. */
    high = low, low = 0;
    for (int turn = 0; turn <= HALVINGS && low < high; turn++) {
        const double share = turn ? (low + high) / 2 : high;
        between(trials[0], from, to, share);
        if (proved(trials[0], stepping)) low = share, copy(trial, trials[0], VARIABLES);
        else high = share;
    }
}

int start(double y[])
{
    double trial[VARIABLES] = {0};
    if (!all_finite(y, STATES)) return 0;
    copy(trial, y, STATES);
    if (!proved(trial, 0) && !proved_elsewhere(trial, 0, CANDIDATES, CANDIDATES)) return 0;
    copy(y + OWN, trial + OWN, SET_POINTS);
    return 1;
}

int filter(double y[], const double wanted[], double u[])
{
    double trial[VARIABLES], wish[VARIABLES];
    if (!all_finite(y, STATES)) return 0;
    copy(trial, y, STATES);
    follow_law(trial);
    if (all_finite(wanted, INPUTS)) {
        copy(wish, y, STATES);
        copy(wish + STATES, wanted, INPUTS);
        shorten(trial, wish);
        if (all_equal(trial, wish, VARIABLES) || proved(wish, 1) || proved_elsewhere(wish, 1, FEW_CANDIDATES, RETRIES))
            copy(trial, wish, VARIABLES);
        else advance(trial, wish, 1);
    }
    const int granted = all_equal(trial + STATES, wanted, INPUTS);
    copy(y + OWN, trial + OWN, SET_POINTS);
    copy(u, trial + STATES, INPUTS);
    return granted;
}

int govern(double y[], const double wanted[], double u[])
{
    double trial[VARIABLES] = {0}, wish[VARIABLES] = {0};
    if (!all_finite(y, STATES)) return 0;
    copy(trial, y, STATES);
    if (all_finite(wanted, SET_POINTS)) {
        copy(wish, y, OWN);
        copy(wish + OWN, wanted, SET_POINTS);
        shorten(trial, wish);
        if (all_equal(trial, wish, STATES) || proved(wish, 0)) copy(trial, wish, STATES);
        else advance(trial, wish, 0);
    }
    const int granted = all_equal(trial + OWN, wanted, SET_POINTS);
    follow_law(trial);
    copy(y + OWN, trial + OWN, SET_POINTS);
    copy(u, trial + STATES, INPUTS);
    return granted;
}
