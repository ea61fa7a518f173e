/* Tubes. Only `proved` decides that anything is safe. */

typedef struct {
    form states[OWN];
} zonotope;

/* Leaves CARRIED symbols. The others, and the errors, go into a box whose axes are the frame's columns. */
static int reduced(form *z)
{
    double sizes[OWN][WIDTH], loss[WIDTH], largest[WIDTH], radius[OWN], errors[OWN];
    for (int j = 0; j < WIDTH; j++) loss[j] = largest[j] = 0;
    for (int i = 0; i < OWN; i++) {
        double row[WIDTH] = {0};
        radius[i] = 0, errors[i] = TINY;
        for (int k = 0; k < OWN; k++) {
            for (int j = 0; j < WIDTH; j++) row[j] += unframe[i][k] * z[k].row[j];
            radius[i] += fabs(unframe[i][k]) * z[k].error;
            errors[i] += misfit[i][k] * z[k].reach;
        }
        for (int j = 0; j < WIDTH; j++) {
            sizes[i][j] = fabs(row[j]);
            loss[j] += sizes[i][j];
            largest[j] = greater(largest[j], sizes[i][j]);
        }
    }
    for (int j = 0; j < WIDTH; j++) loss[j] -= largest[j];
    /* Each symbol past the kept ones either goes, or takes the place of the one that a box widens least. */
    for (int j = KEPT; j < WIDTH; j++) {
        int goes = j;
        double least = loss[j];
        for (int k = 0; k < KEPT; k++)
            if (loss[k] < least) goes = k, least = loss[k];
        for (int i = 0; i < OWN; i++) {
            radius[i] += sizes[i][goes];
            sizes[i][goes] = sizes[i][j];
            z[i].row[goes] = z[i].row[j];
        }
        loss[goes] = loss[j];
    }
    for (int i = 0; i < OWN; i++) {
        for (int k = 0; k < OWN; k++) z[i].row[KEPT + k] = frame[i][k] * (radius[k] * (1 + ROOM));
        for (int j = CARRIED; j < WIDTH; j++) z[i].row[j] = 0;
        z[i].error = errors[i];
        if (!finished(z + i, z[i].low, z[i].high)) return 0;
    }
    return 1;
}

/* Whether all of z passes the stage. If the stage moves, `after` then holds the successors; it may be z.
   The slots hold the set points, the inputs and the disturbances. */
static int passes(form *slots, const stage *now, const zonotope *z, zonotope *after)
{
    for (int i = 0; i < OWN; i++) slots[i] = z->states[i];
    for (const instruction *each = code + now->first; each < code + now->end; each++) {
        form *out = slots + each->out;
        const form *x = slots + each->x;
        int good = 1;
        switch (each->op) {
        case SUM: good = weighted(out, slots, terms + each->first, each->y); break;
        case PRODUCT: good = product(out, x, slots + each->y); break;
        case SQUARE: good = squared(out, x); break;
        case CLIP: good = saturated(out, x, bands + each->first, each->symbol); break;
        case WHERE: good = switched(out, x, slots + each->y, each->symbol); break;
        case SINE: good = wave(out, x); break;
        case INVERSE: good = reciprocal(out, x); break;
        case TEST:
            good = bands[now->first_band + each->y].low <= x->low && x->high <= bands[now->first_band + each->y].high;
            break;
        case GIVE: after->states[each->y] = *x; break;
        default: good = rising(out, x, each->op);
        }
        if (!good) return 0;
    }
    return !now->moves || reduced(after->states);
}

static int in_a_core(form *slots, const zonotope *z)
{
    zonotope later;
    for (long core = 0; core < CORES; core++) {
        const zonotope *here = z;
        long k = cores[core];
        for (; k < cores[core + 1] && passes(slots, stages + k, here, &later); k++)
            if (stages[k].moves) here = &later;
        if (k == cores[core + 1]) return 1;
    }
    return 0;
}

/* Whether the undisturbed orbits meet their tightened conditions until they are in the core. */
static int in_tightened_set(form *slots, const zonotope *z)
{
    zonotope here = *z;
    for (long k = 1; k <= CALM_STEPS; k++) {
        if (!passes(slots, stages + FIRST_CALM_STAGE + k - 1, &here, &here)) return 0;
        if ((k % STRIDE == 0 || k == CALM_STEPS) && in_a_core(slots, &here)) return 1;
    }
    return 0;
}

/* A trial is a measurement, set points and inputs. Unless `stepping`, this shows that every state that could have
   been so measured is in S. Otherwise it shows that the inputs are allowed there, and lead into S. */
static int proved(const double *trial, int stepping)
{
    form slots[SLOTS];
    zonotope pair[2], *z = pair, *next = pair + 1;
    int good = 1;
    for (int i = 0; i < VARIABLES; i++) {
        interval values = {trial[i], trial[i]};
        if (i < OWN && (noise[i].low != 0 || noise[i].high != 0))
            values = widened(trial[i] - noise[i].high, trial[i] - noise[i].low, TINY);
        if (i < STATES || stepping) good &= any_in(i < OWN ? z->states + i : slots + i, values, i < OWN ? i : 0);
    }
    for (int i = 0; i < DISTURBANCES; i++) good &= any_in(slots + VARIABLES + i, disturbances[i], CARRIED + i);
    if (!good || !passes(slots, stages + (stepping ? OPEN_STAGE : ENTRY_STAGE), z, z)) return 0;
    for (long k = 0; k <= STEPS; k++) {
        zonotope *const here = z;
        if (!passes(slots, stages + LOOP_STAGE, here, next)) return 0;
        if ((k % STRIDE == 0 || k == STEPS) && in_a_core(slots, here)) return 1;
        if (CALM_STEPS > 0 && (k % CALM_STRIDE == 0 || k == STEPS) && in_tightened_set(slots, here)) return 1;
        z = next, next = here;
    }
    return 0;
}
