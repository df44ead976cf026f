/* The questions that a model answers. */
#include "clustering/model.h"
#include "clustering/hierarchy.h"

#include <math.h>
#include <stdlib.h>

void ofca_free(ofca_t *model)
{
    if (model) {
        free(model->keys);
        free(model);
    }
}

size_t ofca_count(const ofca_t *model)
{
    return model->count;
}

ofca_point_t ofca_mode(const ofca_t *model, size_t cluster)
{
    return model->modes[cluster];
}

static double distance(const ofca_t *model, ofca_point_t a, uint32_t a_depth, ofca_point_t b,
                       uint32_t b_depth)
{
    if (a.content != b.content) {
        return 1;
    }

    double fork = model->height[hierarchy_shared(a, b)];
    double length = (model->height[a_depth] - fork) + (model->height[b_depth] - fork);
    return length < 1 ? length : 1;
}

double ofca_distance(const ofca_t *model, ofca_point_t a, ofca_point_t b)
{
    return distance(model, a, hierarchy_depth(a), b, hierarchy_depth(b));
}

/* Fills in the distance to each mode, and returns the nearest. */
static int32_t measure(const ofca_t *model, ofca_point_t object, double *distances)
{
    uint32_t depth = hierarchy_depth(object);
    int32_t nearest = -1;

    for (size_t j = 0; j < model->count; j++) {
        distances[j] = distance(model, object, depth, model->modes[j], model->depths[j]);
        if (nearest < 0 || distances[j] < distances[nearest]) {
            nearest = (int32_t)j;
        }
    }
    return nearest;
}

int32_t ofca_nearest(const ofca_t *model, ofca_point_t object)
{
    double distances[OFCA_CLUSTERS_MAX];

    return measure(model, object, distances);
}

int32_t ofca_memberships(const ofca_t *model, ofca_point_t object, double *memberships)
{
    int32_t nearest = measure(model, object, memberships);

    ofca_share_out(memberships, model->count, model->fuzziness, memberships);
    return nearest;
}

void ofca_share_out(const double *distances, size_t count, double fuzziness, double *memberships)
{
    double exponent = 1 / (fuzziness - 1);
    double shortest = INFINITY;
    double sum = 0;

    for (size_t j = 0; j < count; j++) {
        shortest = distances[j] < shortest ? distances[j] : shortest;
    }
    /* Ratios to the shortest distance are at most 1, so no exponent makes them overflow. */
    for (size_t j = 0; j < count; j++) {
        double ratio = distances[j] == shortest ? 1 : shortest / distances[j];

        memberships[j] = exponent == 2 ? ratio * ratio : pow(ratio, exponent);
        sum += memberships[j];
    }
    for (size_t j = 0; j < count; j++) {
        memberships[j] /= sum;
    }
}

double ofca_correct_ttr(double ttr, const double *memberships, const double *mean_ttrs,
                        size_t count, double correction)
{
    double sum = 0;
    double weight = 0;

    for (size_t j = 0; j < count; j++) {
        if (mean_ttrs[j] > 0) {
            sum += memberships[j] * mean_ttrs[j];
            weight += memberships[j];
        }
    }
    return weight > 0 ? correction * sum / weight + (1 - correction) * ttr : ttr;
}
