#include "tests/unit/unit.h"

#include "controller/web/series.h"
#include "controller/web/url_tree.h"

#include <stdlib.h>

static double number_at(const json_t *list, size_t index, const char *name)
{
    return json_number_value(json_object_get(json_array_get(list, index), name));
}

/* 50 requests a second, observed ten times a second. */
static void observe_until(series_t *series, int64_t end_ms)
{
    for (int64_t now_ms = 0; now_ms <= end_ms; now_ms += 100) {
        series_observe(series, &(engine_totals_t){.requests = (uint64_t)now_ms / 20}, now_ms);
    }
}

static void each_span_has_the_latest_rates(void **state)
{
    static series_t series;

    (void)state;
    observe_until(&series, 1200 * 1000);

    json_t *minutes = series_json(&series, 300);
    assert_int_equal(json_array_size(minutes), 150);
    assert_float_equal(number_at(minutes, 0, "at"), 902, 0);
    assert_float_equal(number_at(minutes, 149, "at"), 1200, 0);
    assert_float_equal(number_at(minutes, 149, "requests_per_s"), 50, 0);
    json_decref(minutes);

    json_t *hour = series_json(&series, 3600);
    assert_int_equal(json_array_size(hour), 50);
    assert_float_equal(number_at(hour, 0, "requests_per_s"), 50, 0);
    json_decref(hour);
}

static void counters_that_begin_again_give_no_false_rate(void **state)
{
    static series_t series;

    (void)state;
    observe_until(&series, 10000);
    series_observe(&series, &(engine_totals_t){.requests = 0}, 12000);
    series_observe(&series, &(engine_totals_t){.requests = 6}, 14000);

    json_t *points = series_json(&series, 300);
    assert_int_equal(json_array_size(points), 1);
    assert_float_equal(number_at(points, 0, "requests_per_s"), 3, 0);
    json_decref(points);
}

static void a_branch_has_the_cluster_of_most_of_its_objects(void **state)
{
    static url_tree_t tree;

    (void)state;
    url_tree_add(&tree, TEXT("a/1"), 3);
    url_tree_add(&tree, TEXT("a/2?to=x/y"), 5);
    url_tree_add(&tree, TEXT("a/"), 5);
    url_tree_add(&tree, TEXT("b"), NO_CLUSTER);

    json_t *root = url_tree_json(&tree);
    const json_t *top = json_object_get(root, "children");
    const json_t *below = json_object_get(json_array_get(top, 0), "children");
    assert_float_equal(number_at(top, 0, "objects"), 3, 0);
    assert_float_equal(number_at(top, 0, "cluster"), 5, 0);
    assert_float_equal(number_at(top, 1, "cluster"), NO_CLUSTER, 0);
    assert_int_equal(json_array_size(below), 2);
    assert_string_equal(json_string_value(json_object_get(json_array_get(below, 1), "name")),
                        "2?to=x/y");
    json_decref(root);
}

static void a_full_tree_still_counts_every_object(void **state)
{
    static url_tree_t tree;
    char key[64];

    (void)state;
    for (int i = 0; i < 20000; i++) {
        snprintf(key, sizeof(key), "%d/%d/%d/deep/deeper/page", i % 100, i % 99, i);
        url_tree_add(&tree, text_of(key), 0);
    }
    assert_int_equal(tree.count, URL_TREE_BRANCHES_MAX);
    assert_int_equal(tree.root.objects, 20000);
    assert_int_equal(tree.root.first_child->objects, 200);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_span_has_the_latest_rates),
        cmocka_unit_test(counters_that_begin_again_give_no_false_rate),
        cmocka_unit_test(a_branch_has_the_cluster_of_most_of_its_objects),
        cmocka_unit_test(a_full_tree_still_counts_every_object),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
