#include "controller/freshness/learned/hazard.h"

#include "controller/freshness/learned/beat.h"
#include "controller/freshness/learned/tally.h"

#include <math.h>

#define LINKS         8
#define SHARED_MEMORY 100.0F
#define OWN_MEMORY    12.0F

/* For each link. Doubt also caps a factor, at about twice the memory over the doubt, and the
 * innermost phase is so brief that a punctual job needs a very large one. */
static const float doubts[LINKS] = {3, 3, 3, 3, 1, 3, 3, 1.5F};

/* The chain of corrections, coarsest first. */
static void find_links(const hazard_t *hazard, const object_t *object, const subject_t *subject,
                       const stretch_t *stretch, const tally_t *links[LINKS])
{
    const age_lessons_t *ages = &hazard->ages;
    const clock_lessons_t *clocks = &hazard->clocks;

    links[0] = &ages->site;
    links[1] = &ages->by_age[stretch->age_step];
    links[2] = &ages->by_interval[stretch->age_step / 2][subject->interval_octave];
    links[3] = &clocks->by_beat[stretch->beat_row][stretch->beat_ring];
    links[4] = &(subject->beat_s > 0 ? clocks->by_phase : ages->by_phase)[stretch->phase];
    links[5] = &hazard->by_cluster[subject->cluster][subject->interval_octave > 0];
    links[6] = &clocks->by_day_part[stretch->weekend][stretch->day_part];
    links[7] = &object->learned.hazard;
}

/* Fills in the guess that goes into each link, and returns what comes out of the last. */
static float run_chain(const tally_t *const links[LINKS], float guess, float guesses[LINKS])
{
    for (int i = 0; i < LINKS; i++) {
        guesses[i] = guess;
        guess *= tally_factor(*links[i], doubts[i]);
    }
    return guess;
}

float hazard_per_s(const hazard_t *hazard, const object_t *object, const subject_t *subject,
                   const stretch_t *stretch)
{
    const tally_t *links[LINKS];
    float guesses[LINKS];

    find_links(hazard, object, subject, stretch, links);
    return run_chain(links, stretch->first_guess, guesses);
}

/* Learns from the ages between `from_s` and `to_s`. If a change ends them, it may
 * hide earlier ones, and there are taken to be as many as the chain expects. */
static void observe(hazard_t *hazard, object_t *object, const subject_t *subject, double from_s,
                    double to_s, weight_t weight)
{
    for (bool last = false; !last;) {
        stretch_t stretch = stretch_at(subject, from_s);
        const tally_t *links[LINKS];
        float guesses[LINKS];

        last = stretch.end_s >= to_s;
        find_links(hazard, object, subject, &stretch, links);

        float span_s = (float)((last ? to_s : stretch.end_s) - from_s);
        float expected = run_chain(links, stretch.first_guess * span_s, guesses);
        float seen = fminf(expected, 1) * weight.hidden + (last ? weight.found : 0);

        for (int i = 0; i < LINKS; i++) {
            tally_add((tally_t *)links[i], seen, guesses[i],
                      i == LINKS - 1 ? OWN_MEMORY : SHARED_MEMORY);
        }
        from_s = stretch.end_s;
    }
}

void hazard_learn(hazard_t *hazard, object_t *object, const ttr_config_t *ttr,
                  const finding_t *finding, weight_t weight)
{
    static const weight_t no_change;
    subject_t subject = subject_of(object, ttr, object_born_at_ms(object), object->interval_s);
    int64_t until_ms = finding->changed ? finding->changed_at_ms : finding->at_ms;
    double from_s = seconds_of(object_age_ms(object, finding->since_ms));
    double to_s = seconds_of(object_age_ms(object, most(until_ms, finding->since_ms)));

    observe(hazard, object, &subject, from_s, to_s, finding->changed ? weight : no_change);
    if (finding->changed) {
        if (finding->dated && object->changed_at_ms && to_s >= 2 * subject.floor_s) {
            beat_learn(&object->learned.beat, to_s, object->interval_s, subject.floor_s);
        }
        subject = subject_of(object, ttr, until_ms, to_s);
        observe(hazard, object, &subject, 0, seconds_of(finding->at_ms - until_ms), no_change);
    }
}
