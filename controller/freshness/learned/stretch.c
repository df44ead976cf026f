#include "controller/freshness/learned/stretch.h"

#include "controller/freshness/learned/beat.h"

#include <math.h>

#define AGE_HAZARD   0.5F
#define PHASE_RINGS  (PHASES - 2) /* then one for the time after them */
#define PHASE_ABSENT (PHASES - 1)
#define DAY_PART_S   (86400.0 / DAY_PARTS)

/* The rows between are for the first, second and third beat, and then for more and more at once. */
#define BEAT_ROW_NONE  0
#define BEAT_ROW_EARLY (BEAT_ROWS - 1)

/* Two steps to an octave, at 1 and 1.5 times a power of two milliseconds. */
static int step_of(double seconds)
{
    double ms = seconds * 1000;
    uint64_t bits;

    memcpy(&bits, &ms, sizeof(bits));
    return (int)within((int64_t)(bits >> 51) - 2 * 1023, 0, 2 * AGE_OCTAVES - 1);
}

static double step_begins_s(int step)
{
    return (double)((uint64_t)(2 + step % 2) << step / 2) / 2000;
}

subject_t subject_of(const object_t *object, const ttr_config_t *ttr, int64_t born_at_ms,
                     double interval_s)
{
    return (subject_t){
        .floor_s = seconds_of(ttr->min_ms),
        .born_at_s = seconds_of(born_at_ms),
        .interval_s = interval_s,
        .beat_s = beat_period_s(object->learned.beat),
        .interval_octave = interval_s > 0 ? (int)most(1, step_of(interval_s) / 2) : 0,
        .cluster = object->cluster + 1,
    };
}

static void end_by(stretch_t *stretch, double age_s)
{
    stretch->end_s = age_s < stretch->end_s ? age_s : stretch->end_s;
}

/* Which of the rings that end at these points holds `at`: `count` if it is past them all. */
static int ring_of(double at, const double *ends, int count)
{
    int ring = 0;

    for (int i = 0; i < count; i++) {
        ring += at >= ends[i];
    }
    return ring;
}

/* Phases are rings around the age at which the last interval would repeat, each half as wide as
 * the one around it. */
static void find_phase(stretch_t *stretch, double age_s, double interval_s)
{
    static const double ends[PHASE_RINGS] = {
        -0x1p-1, -0x1p-2, -0x1p-3, -0x1p-4, -0x1p-5, -0x1p-6, -0x1p-7, -0x1p-8,
        0x1p-8,  0x1p-7,  0x1p-6,  0x1p-5,  0x1p-4,  0x1p-3,  0x1p-2,  0x1p-1,
    };
    double late = age_s / interval_s - 1;

    stretch->phase = late >= ends[PHASE_RINGS - 1] ? PHASE_RINGS : ring_of(late, ends, PHASE_RINGS);
    if (stretch->phase < PHASE_RINGS) {
        end_by(stretch, (1 + ends[stretch->phase]) * interval_s);
    }
}

/* No ring ends on the beat itself, or a lease that ended there would come as often before a
 * punctual change as after it. */
static void find_beat(stretch_t *stretch, double age_s, double beat_s)
{
    static const double ring_ends[BEAT_RINGS] = {-0.15, -0.06, -0.02, 0x1p-8,
                                                 0.02,  0.06,  0.15,  0.5};
    static const int rows[BEAT_TURNS_MAX + 1] = {
        BEAT_ROW_EARLY, 1, 2, 3, 4, 4, 5, 5, 5, 6, 6, 6, 6};
    double turns = age_s / beat_s;

    if (turns >= BEAT_TURNS_MAX + 0.5) {
        stretch->beat_ring = BEAT_RINGS - 1;
        return;
    }

    int turn = (int)(turns + 0.5);

    stretch->beat_ring = turn ? ring_of(turns - turn, ring_ends, BEAT_RINGS - 1) : BEAT_RINGS - 1;
    stretch->beat_row = rows[turn];
    end_by(stretch, (turn + ring_ends[stretch->beat_ring]) * beat_s);
}

/* In UTC: the tallies find out for themselves when the site's people are at work. */
static void find_day_part(stretch_t *stretch, double age_s, double born_at_s)
{
    uint64_t parts = (uint64_t)((born_at_s + age_s + 0.001) / DAY_PART_S);
    uint64_t days_since_saturday = (parts / DAY_PARTS + 5) % 7;

    stretch->day_part = (int)(parts % DAY_PARTS);
    stretch->weekend = days_since_saturday < 2;
    end_by(stretch, (double)(parts + 1) * DAY_PART_S - born_at_s);
}

stretch_t stretch_at(const subject_t *subject, double age_s)
{
    /* A hair past it, lest rounding hold a walk at a boundary. */
    double inside_s = (age_s + subject->floor_s) * (1 + 1e-9);
    int step = step_of(inside_s);
    double begins_s = step_begins_s(step);
    double ends_s = step_begins_s(step + 1);
    stretch_t stretch = {
        .end_s = ends_s > inside_s ? ends_s - subject->floor_s : INFINITY,
        .first_guess = (float)(2 * AGE_HAZARD / (begins_s + ends_s)),
        .age_step = step,
        .phase = PHASE_ABSENT,
        .beat_row = BEAT_ROW_NONE,
    };

    if (subject->interval_s > 0) {
        find_phase(&stretch, inside_s - subject->floor_s, subject->interval_s);
    }
    if (subject->beat_s > 0) {
        find_beat(&stretch, inside_s - subject->floor_s, subject->beat_s);
    }
    find_day_part(&stretch, inside_s - subject->floor_s, subject->born_at_s);
    return stretch;
}
