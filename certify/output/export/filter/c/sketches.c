/* Sketches: undisturbed orbits in plain doubles, several abreast. They only choose what to prove. */

#define LANES 8
#define EACH_LANE for (int l = 0; l < LANES; l++)

typedef struct {
    double lane[LANES];
} batch;

/* Returns which of the `live` lanes, a bit for each, pass the stage. Their results go to `after`, which may be z. */
static unsigned sketched(batch *slots, const stage *now, const batch *z, batch *after, unsigned live)
{
    for (int i = 0; i < OWN; i++) slots[i] = z[i];
    for (const instruction *each = code + now->first; live && each < code + now->end; each++) {
        const double *x = slots[each->x].lane;
        batch result;
        double *out = result.lane;
        switch (each->op) {
        case SUM: {
            const term *const offset = terms + each->first;
            for (int l = 0; l < LANES; l += 4) {
                double a = offset->weight, b = a, c = a, d = a;
                for (const term *part = offset + 1; part <= offset + each->y; part++) {
                    const double *lane = slots[part->slot].lane + l, weight = part->weight;
                    a += weight * lane[0], b += weight * lane[1], c += weight * lane[2], d += weight * lane[3];
                }
                out[l] = a, out[l + 1] = b, out[l + 2] = c, out[l + 3] = d;
            }
            break;
        }
        case PRODUCT: EACH_LANE out[l] = x[l] * slots[each->y].lane[l]; break;
        case SQUARE: EACH_LANE out[l] = x[l] * x[l]; break;
        case CLIP: EACH_LANE out[l] = clipped(x[l], bands[each->first]); break;
        case WHERE: EACH_LANE out[l] = slots[each->y].lane[l] >= 0 ? x[l] : 0; break;
        case SINE:
            EACH_LANE out[l] = lesser(greater(x[l], -0x1p30), 0x1p30);
            EACH_LANE out[l] = sine(out[l]);
            break;
        case INVERSE: EACH_LANE out[l] = 1 / x[l]; break;
        case TEST: {
            const interval allowed = bands[now->first_band + each->y];
            EACH_LANE live &= ~((unsigned)!(allowed.low <= x[l] && x[l] <= allowed.high) << l);
            continue;
        }
        case GIVE: after[each->y] = slots[each->x]; continue;
        default: EACH_LANE out[l] = live >> l & 1 ? monotone(each->op, x[l]) : 0;
        }
        slots[each->out] = result;
    }
    return live;
}

static unsigned sketched_in_a_core(batch *slots, const batch *z, unsigned live)
{
    batch later[OWN];
    unsigned landed = 0;
    for (long core = 0; core < CORES; core++) {
        const batch *here = z;
        unsigned left = live & ~landed;
        for (long k = cores[core]; left && k < cores[core + 1]; k++) {
            left = sketched(slots, stages + k, here, later, left);
            if (stages[k].moves) here = later;
        }
        landed |= left;
    }
    return landed;
}

static int first_lane(unsigned lanes)
{
    EACH_LANE if (lanes >> l & 1) return l;
    return -1;
}

/* Of the `live` trials that seem safe, the first, or with `soonest` the one that is first in a core; or else -1. */
static int hopeful(double trials[LANES][VARIABLES], int stepping, unsigned live, int soonest)
{
    batch slots[SLOTS], z[OWN];
    unsigned landed = 0;
    for (int i = 0; i < VARIABLES; i++) {
        if (i < OWN) EACH_LANE z[i].lane[l] = trials[l][i] - (noise[i].low + noise[i].high) / 2;
        else EACH_LANE slots[i].lane[l] = trials[l][i];
    }
    for (int i = 0; i < DISTURBANCES; i++)
        EACH_LANE slots[VARIABLES + i].lane[l] = (disturbances[i].low + disturbances[i].high) / 2;
    live = sketched(slots, stages + (stepping ? OPEN_STAGE : ENTRY_STAGE), z, z, live);
    for (long k = 0; live; k++) {
        if (k % STRIDE == 0 || k == STEPS + CALM_STEPS) {
            const unsigned now = sketched_in_a_core(slots, z, live);
            if (now) landed = now, live &= soonest ? 0 : (1u << first_lane(now)) - 1;
        }
        if (k == STEPS + CALM_STEPS) break;
        const stage *const next = k < STEPS ? stages + LOOP_STAGE : stages + FIRST_CALM_STAGE + (k - STEPS);
        live = sketched(slots, next, z, z, live);
    }
    return first_lane(landed);
}

/* Sets the trial's inputs to the law's, within their bounds. */
static void follow_law(double *trial)
{
    batch slots[SLOTS], inputs[INPUTS];
    for (int i = 0; i < STATES; i++) EACH_LANE slots[i].lane[l] = trial[i];
    for (int i = 0; i < INPUTS; i++) EACH_LANE inputs[i].lane[l] = 0;
    sketched(slots, stages + LAW_STAGE, slots, inputs, 1);
    for (int i = 0; i < INPUTS; i++) {
        const double input = inputs[i].lane[0];
        trial[STATES + i] = clipped(fabs(input) <= DBL_MAX ? input : 0, bounds[SET_POINTS + i]);
    }
}
