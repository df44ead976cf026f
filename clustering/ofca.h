/* OFCA groups objects by where their URLs stand in the tree of site, directories and name (Chen,
 * Li, Wang and Liao, 2005). Every object belongs to every cluster to some degree, and the more so
 * the nearer it is to the cluster's mode.
 *
 * A model is its modes and nothing else. It is small, never changes, and answers for any key,
 * including one that it has not seen. Equal snapshots give equal models, in whatever order the
 * objects come. Nothing here does I/O or shares state, so any thread may call it. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#define OFCA_CLUSTERS_MAX   64
#define OFCA_CLASSES        3  /* image, application and text/html, numbered as the caller likes */
#define OFCA_LEVELS_MAX     16 /* whatever lies deeper counts as one name */
#define OFCA_ITERATIONS_MAX 20

/* An object, or a mode. A mode may also be a directory, which is the beginning of keys. */
typedef struct {
    const char *key; /* HOST/PATH?QUERY; it need not end in NUL */
    uint32_t key_len;
    uint32_t content; /* below OFCA_CLASSES */
} ofca_point_t;

typedef struct {
    uint32_t clusters; /* k, or 0 to choose it from the objects */
    double fuzziness;  /* b, above 1 */
    /* W, all above 0. The first is the step down to the site. Each step past the last one given is
     * half the step before. With none, the first is 1. */
    const double *weights;
    size_t weight_count;
} ofca_settings_t;

typedef struct ofca ofca_t;

/* Clusters a snapshot, reordering `objects`. The model keeps no pointer to its arguments. There are
 * fewer than k clusters if the objects do not fall into that many groups, and none if `count` is 0.
 * NULL if memory is short. */
ofca_t *ofca_cluster(ofca_point_t *objects, size_t count, const ofca_settings_t *settings);
void ofca_free(ofca_t *model);

/* Clusters are numbered from 0 by class, then by mode. */
size_t ofca_count(const ofca_t *model);

/* Its key lives as long as the model. */
ofca_point_t ofca_mode(const ofca_t *model, size_t cluster);

/* From 0 to 1, and 1 across classes. */
double ofca_distance(const ofca_t *model, ofca_point_t a, ofca_point_t b);

/* The cluster in which an object's membership is greatest, or -1 if there is none. */
int32_t ofca_nearest(const ofca_t *model, ofca_point_t object);

/* Fills in ofca_count() memberships, which sum to 1, and returns what ofca_nearest would. */
int32_t ofca_memberships(const ofca_t *model, ofca_point_t object, double *memberships);

/* The formula behind it, for given distances to `count` modes. The two arrays may be the same. */
void ofca_share_out(const double *distances, size_t count, double fuzziness, double *memberships);

/* Moves `ttr` the share `correction` (u) of the way to its clusters' mean TTRs. A cluster whose
 * mean is 0 has no members to learn from, and is left out. */
double ofca_correct_ttr(double ttr, const double *memberships, const double *mean_ttrs,
                        size_t count, double correction);
