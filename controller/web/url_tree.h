/* The top levels of the URL hierarchy below a prefix, with how many objects each branch holds and
 * which cluster most of them are in. Its size is fixed: a branch that finds no room is counted in
 * its parent only. Keys come in the hash table's order, so large branches find room first. */
#pragma once

#include "controller/freshness/engine.h"

#include <jansson.h>

#define URL_TREE_DEPTH        4
#define URL_TREE_CHILDREN_MAX 48
#define URL_TREE_BRANCHES_MAX 1024
#define URL_TREE_NAME_MAX     128

typedef struct url_branch {
    char name[URL_TREE_NAME_MAX]; /* with its final slash, if keys go on below it */
    size_t name_len;
    uint32_t objects;
    uint32_t by_cluster[ENGINE_CLUSTERS_MAX];
    struct url_branch *first_child;
    struct url_branch *next;
} url_branch_t;

/* Begin with zeroes. */
typedef struct {
    url_branch_t root;
    size_t count;
    url_branch_t branches[URL_TREE_BRANCHES_MAX];
} url_tree_t;

/* `rest` is what follows the prefix in the object's key. */
void url_tree_add(url_tree_t *tree, text_t rest, int32_t cluster);

/* Each branch has name, objects, cluster and children. */
json_t *url_tree_json(const url_tree_t *tree);
