#include "controller/freshness/learned/bursts.h"

#include "controller/freshness/learned/tally.h"

#define KINSHIP_DOUBT       1.0F
#define KINSHIP_MEMORY      2000.0F
#define SUPPORT_DOUBT       4.0F
#define SUPPORT_MEMORY      200.0F
#define OWN_DOUBT           2.0F
#define OWN_MEMORY          16.0F
#define OVERALL_DOUBT       2.0F /* this and the next: in trials */
#define CLUSTER_DOUBT       4.0F
#define AGES_ALIKE          30.0F
#define STRANGER_AGES_ALIKE 4.0F
#define STRANGER_BURSTS     3.0F
#define CHANCE_MAX          0.99F

#define RESTLESS_GAPS   6.0
#define BURST_SPAN_GAPS 2.0 /* the longest burst, in the gaps that it may bridge */

/* How much of the company of a burst's members an object has shared. */
enum {
    KIN_NEW, /* this and the next have never changed; the next has sat out bursts of theirs */
    KIN_STILL,
    KIN_UNKNOWN,
    KIN_APART,
    KIN_SELDOM,
    KIN_SOMETIMES,
    KIN_OFTEN,
    KIN_MOSTLY,
    KINS
};

/* Where each kinship's chance starts, until the site's own is known. */
static const float first_chances[KINS] = {0.05F, 0.02F, 0.1F, 0.02F, 0.1F, 0.3F, 0.6F, 0.9F};

/* An object's chance of having changed in one burst, as it passes through the chain. */
typedef struct {
    int kinship;
    int support;
    float first;
    float by_kinship;
    float before_evidence;
    float after_evidence;
    float chance;
} guess_t;

static uint64_t shifted(uint64_t bits, int32_t by)
{
    return by >= 64 || by <= -64 ? 0 : by >= 0 ? bits << by : bits >> -by;
}

/* With the lowest bits standing for burst `latest`. */
static company_t company_at(company_t company, uint32_t latest)
{
    int32_t by = (int32_t)(latest - company.latest);

    return (company_t){shifted(company.joined, by), shifted(company.hidden, by), latest};
}

static int count_bits(uint64_t bits)
{
    bits -= bits >> 1 & 0x5555555555555555;
    bits = (bits & 0x3333333333333333) + (bits >> 2 & 0x3333333333333333);
    return (int)(((bits + (bits >> 4)) & 0x0f0f0f0f0f0f0f0f) * 0x0101010101010101 >> 56);
}

static int kin_of(const burst_t *burst, uint32_t number, const object_t *object)
{
    company_t company = company_at(object->learned.company, number);
    uint64_t sources = 0;
    float best = 0;

    for (uint32_t i = 0; i < BURST_SOURCES; i++) {
        sources |= burst->sources[i];
    }
    if (!(sources & ~company.hidden)) {
        return company.joined ? KIN_UNKNOWN : KIN_NEW;
    }
    if (!(sources & company.joined)) {
        return company.joined ? KIN_APART : KIN_STILL;
    }
    for (uint32_t i = 0; i < BURST_SOURCES && i < burst->members; i++) {
        int together = count_bits(burst->sources[i] & company.joined);
        float share =
            (float)together / ((float)count_bits(burst->sources[i] & ~company.hidden) + 0.5F);

        best = share > best ? share : best;
    }
    return best < 0.15F   ? KIN_SELDOM
           : best < 0.4F  ? KIN_SOMETIMES
           : best < 0.75F ? KIN_OFTEN
                          : KIN_MOSTLY;
}

static float smaller(float a, float b)
{
    return a < b ? a : b;
}

static float capped(float chance)
{
    return smaller(chance, CHANCE_MAX);
}

static float chance_by_kinship(const bursts_t *bursts, int kinship)
{
    return capped(first_chances[kinship / 2] *
                  tally_factor(bursts->lessons.by_kinship[kinship], KINSHIP_DOUBT));
}

/* An object that is far older than any member was has sat out many bursts like this one. If it has
 * never changed with them, it is suspected only as far as few bursts have come in its lifetime. */
static float likeness(const bursts_t *bursts, const burst_t *burst, const object_t *object, int kin)
{
    float per_age = 1 / (float)(object_age_ms(object, burst->latest_ms) + 1);
    float age_share = (float)(burst->oldest_ms + STAMP_GRAIN_MS) * per_age;
    float alike = smaller(1, AGES_ALIKE * age_share);

    if (kin > KIN_APART || bursts->gap_ms == 0) {
        return alike;
    }

    float by_age = STRANGER_AGES_ALIKE * age_share;
    float by_count = STRANGER_BURSTS * bursts->gap_ms * per_age;

    by_age *= by_age * by_age;
    return smaller(alike, by_age > by_count ? by_age : by_count);
}

static guess_t guess(const bursts_t *bursts, uint32_t number, const object_t *object)
{
    const burst_t *burst = &bursts->kept[number % BURSTS_KEPT];
    bool near = object->cluster != NO_CLUSTER && (burst->clusters >> object->cluster & 1);
    guess_t guess = {
        .kinship = 2 * kin_of(burst, number, object) + near,
        .support = burst->members < 3   ? (int)burst->members - 1
                   : burst->members < 6 ? 2
                                        : 3,
    };
    float peer = likeness(bursts, burst, object, guess.kinship / 2);

    guess.first = peer * first_chances[guess.kinship / 2];
    guess.by_kinship = peer * chance_by_kinship(bursts, guess.kinship);
    guess.before_evidence =
        capped(guess.by_kinship * tally_factor(object->learned.suspicion, OWN_DOUBT));

    /* Most bursts are small and a few are huge, so a single trial that is found changed says much
     * where little was expected. */
    float odds = guess.before_evidence / (1.1F - guess.before_evidence);
    float overall = tally_factor(burst->overall, OVERALL_DOUBT * odds);
    tally_t own = burst->by_cluster[object->cluster + 1];
    float doubt = CLUSTER_DOUBT * odds;

    guess.after_evidence =
        capped(guess.before_evidence * (own.seen + doubt * overall) / (own.expected + doubt));
    guess.chance = capped(
        guess.after_evidence *
        tally_factor(bursts->lessons.by_support[guess.kinship][guess.support], SUPPORT_DOUBT));
    return guess;
}

/* The share of the burst's time that lies after `since_ms` and up to `until_ms`. */
static float overlap(const burst_t *burst, int64_t since_ms, int64_t until_ms)
{
    int64_t shared_ms = least(until_ms, burst->latest_ms) - most(since_ms, burst->earliest_ms - 1);

    return shared_ms <= 0 ? 0
                          : (float)shared_ms / (float)(burst->latest_ms - burst->earliest_ms + 1);
}

static bool has_joined(const object_t *object, uint32_t number)
{
    return company_at(object->learned.company, number).joined & 1;
}

suspicion_t bursts_suspect(const bursts_t *bursts, const object_t *object)
{
    suspicion_t suspicion = {0};
    float highest = 0;

    for (uint32_t number = bursts->latest; number && burst_is_open(bursts, number); number--) {
        const burst_t *burst = &bursts->kept[number % BURSTS_KEPT];
        float share = overlap(burst, object_validated_at(object), INT64_MAX);

        if (share > 0 && !has_joined(object, number)) {
            float chance = share * guess(bursts, number, object).chance;

            suspicion.chance += (1 - suspicion.chance) * chance;
            if (chance > highest) {
                highest = chance;
                suspicion.burst = number;
            }
        }
    }
    return suspicion;
}

/* The object has been found to have changed in the burst, or not, over `share` of its time. */
static void try(bursts_t *bursts, uint32_t number, object_t *object, float share, bool changed)
{
    burst_t *burst = &bursts->kept[number % BURSTS_KEPT];
    burst_lessons_t *lessons = &bursts->lessons;
    guess_t was = guess(bursts, number, object);
    tally_t *cluster = &burst->by_cluster[object->cluster + 1];
    float seen = changed;

    tally_add(&lessons->by_kinship[was.kinship], seen, share * was.first, KINSHIP_MEMORY);
    tally_add(&lessons->by_support[was.kinship][was.support], seen, share * was.after_evidence,
              SUPPORT_MEMORY);
    tally_add(&object->learned.suspicion, seen, share * was.by_kinship, OWN_MEMORY);
    burst->overall.seen += seen;
    burst->overall.expected += share * was.before_evidence;
    cluster->seen += seen;
    cluster->expected += share * was.before_evidence;

    /* Evidence has to double before it is worth another look at every object. */
    burst->trials++;
    bursts->news |= burst->trials >= 4 && (burst->trials & (burst->trials - 1)) == 0;
}

/* The kept burst that the change belongs to, or 0. Of several, the one that it best fits. */
static uint32_t find_burst(const bursts_t *bursts, const object_t *object, const finding_t *finding,
                           int64_t gap_ms)
{
    uint32_t found = 0;
    float best = 0;

    for (uint32_t back = 0; back < BURSTS_KEPT && back < bursts->latest; back++) {
        uint32_t number = bursts->latest - back;
        const burst_t *burst = &bursts->kept[number % BURSTS_KEPT];
        int64_t reach_ms = finding->latest_ms - finding->earliest_ms < gap_ms ? gap_ms : 0;
        int64_t span_ms = most(burst->latest_ms, finding->latest_ms) -
                          least(burst->earliest_ms, finding->earliest_ms);
        int64_t apart_ms =
            most(finding->earliest_ms - burst->latest_ms, burst->earliest_ms - finding->latest_ms);

        if (apart_ms > reach_ms ||
            (apart_ms > 0 && (double)span_ms > BURST_SPAN_GAPS * (double)gap_ms) ||
            has_joined(object, number)) {
            continue;
        }

        float chance = guess(bursts, number, object).chance;
        if (chance > best) {
            best = chance;
            found = number;
        }
    }
    return found;
}

void bursts_date(const bursts_t *bursts, const object_t *object, finding_t *finding)
{
    uint32_t number = find_burst(bursts, object, finding, 0);
    const burst_t *burst = &bursts->kept[number % BURSTS_KEPT];

    if (number) {
        finding->earliest_ms = most(finding->earliest_ms, burst->earliest_ms);
        finding->latest_ms = least(finding->latest_ms, burst->latest_ms);
    }
}

/* Over the bursts that are kept, which after a restart are fewer than their numbers say. */
static float mean_gap_ms(const bursts_t *bursts, int64_t now_ms)
{
    for (uint32_t back = BURSTS_KEPT - 1; back; back--) {
        int64_t known_at_ms = bursts->kept[(bursts->latest - back) % BURSTS_KEPT].known_at_ms;

        if (known_at_ms) {
            return (float)(most(0, now_ms - known_at_ms) + STAMP_GRAIN_MS) / (float)back;
        }
    }
    return 0;
}

static uint32_t open_burst(bursts_t *bursts, const finding_t *finding, int64_t now_ms)
{
    burst_t *burst = &bursts->kept[++bursts->latest % BURSTS_KEPT];
    float chance = chance_by_kinship(bursts, 2 * KIN_NEW);

    *burst = (burst_t){
        .earliest_ms = finding->earliest_ms,
        .latest_ms = finding->latest_ms,
        .known_at_ms = now_ms,
    };
    bursts->gap_ms = mean_gap_ms(bursts, now_ms);
    for (uint64_t back = 1; back <= BURST_LOOKBACK && back <= bursts->alibi_count; back++) {
        const alibi_t *alibi = &bursts->alibis[(bursts->alibi_count - back) % BURST_LOOKBACK];
        float expected = chance * overlap(burst, alibi->since_ms, alibi->at_ms);

        if (alibi->at_ms < burst->earliest_ms) {
            break;
        }
        burst->overall.expected += expected;
        burst->by_cluster[alibi->cluster + 1].expected += expected;
    }
    return bursts->latest;
}

static void join(bursts_t *bursts, uint32_t number, object_t *object, const finding_t *finding)
{
    burst_t *burst = &bursts->kept[number % BURSTS_KEPT];
    company_t *company = &object->learned.company;
    uint64_t cluster = object->cluster == NO_CLUSTER ? 0 : (uint64_t)1 << object->cluster;

    /* Changes that can all have been one narrow down when it was. Others widen it. */
    burst->spread |=
        finding->earliest_ms > burst->latest_ms || finding->latest_ms < burst->earliest_ms;
    burst->earliest_ms = (burst->spread ? least : most)(burst->earliest_ms, finding->earliest_ms);
    burst->latest_ms = (burst->spread ? most : least)(burst->latest_ms, finding->latest_ms);
    burst->sources[burst->members++ % BURST_SOURCES] = company_at(*company, number).joined;
    bursts->news |= burst_is_open(bursts, number) &&
                    (burst->members <= 2 * BURST_SOURCES || (cluster & ~burst->clusters) ||
                     (burst->members & (burst->members - 1)) == 0);
    burst->clusters |= cluster;
    burst->oldest_ms = most(burst->oldest_ms, object_age_ms(object, finding->changed_at_ms));

    *company = company_at(*company, bursts->latest);
    company->joined |= (uint64_t)1 << (bursts->latest - number);
    for (uint32_t back = 0; back < BURSTS_KEPT && back < bursts->latest; back++) {
        const burst_t *earlier = &bursts->kept[(bursts->latest - back) % BURSTS_KEPT];

        if (earlier->latest_ms > finding->since_ms && earlier->latest_ms < finding->latest_ms) {
            company->hidden |= (uint64_t)1 << back;
        }
    }
    company->hidden &= ~company->joined;
}

/* An object that changes all the time announces nothing, and would crowd out the bursts that do. */
static bool is_restless(const object_t *object, const finding_t *finding, int64_t gap_ms)
{
    double short_s = RESTLESS_GAPS * seconds_of(gap_ms);

    return object->interval_s > 0 && object->interval_s < short_s &&
           seconds_of(object_age_ms(object, finding->at_ms)) < short_s;
}

/* So many validations have found nothing since the change that it cannot have had much company,
 * and the room is needed for bursts that are more recent. */
static bool is_lone(const bursts_t *bursts, const finding_t *finding)
{
    const burst_t *oldest_open = &bursts->kept[(bursts->latest + 1 - BURSTS_OPEN) % BURSTS_KEPT];

    return bursts->alibis[bursts->alibi_count % BURST_LOOKBACK].at_ms > finding->changed_at_ms &&
           oldest_open->known_at_ms > finding->changed_at_ms;
}

void bursts_meet(const bursts_t *bursts, object_t *object)
{
    object->learned.company = (company_t){.hidden = UINT64_MAX, .latest = bursts->latest};
}

int64_t bursts_learn(bursts_t *bursts, object_t *object, const ttr_config_t *ttr,
                     const finding_t *finding, int64_t now_ms)
{
    /* No lease can tell apart changes that are less than ttr.min apart. */
    int64_t gap_ms = most(ttr->min_ms, STAMP_GRAIN_MS);

    if (is_restless(object, finding, gap_ms)) {
        return 0;
    }

    uint32_t own = finding->changed ? find_burst(bursts, object, finding, gap_ms) : 0;
    int64_t clear_from_ms = finding->changed ? finding->latest_ms : finding->since_ms;
    int64_t announced_at_ms = own ? bursts->kept[own % BURSTS_KEPT].known_at_ms : 0;

    for (uint32_t number = bursts->latest; number && burst_is_open(bursts, number); number--) {
        const burst_t *burst = &bursts->kept[number % BURSTS_KEPT];
        float share =
            overlap(burst, number == own ? finding->since_ms : clear_from_ms, finding->at_ms);

        if (share > 0 && !has_joined(object, number)) {
            try(bursts, number, object, share, number == own);
        }
    }
    if (own || (finding->changed && !is_lone(bursts, finding))) {
        join(bursts, own ? own : open_burst(bursts, finding, now_ms), object, finding);
    } else if (!finding->changed) {
        bursts->alibis[bursts->alibi_count++ % BURST_LOOKBACK] =
            (alibi_t){finding->since_ms, finding->at_ms, object->cluster};
    }
    return announced_at_ms;
}
