/* One pass over all objects, for the status page's table and tree. It goes in short steps, so that
 * a search of a million objects delays no order. */
#pragma once

#include "controller/freshness/engine.h"

#include <jansson.h>

#define SURVEY_ROWS_MAX 50

typedef struct survey survey_t;

typedef struct {
    const char *search; /* the table has the keys that contain it */
    const char *order;  /* the name of a numeric field; with a minus in front, lowest first */
    const char *prefix; /* table and tree have only the keys that begin with it */
} survey_question_t;

/* NULL, or what is wrong with the question. */
const char *survey_check(const survey_question_t *question);

/* Copies a question that has passed the check. NULL if memory is short. */
survey_t *survey_new(const survey_question_t *question);
void survey_free(survey_t *survey);

/* False once the pass is complete. The engine may change between steps. */
bool survey_step(survey_t *survey, const engine_t *engine, int64_t now_ms);

json_t *survey_json(const survey_t *survey, const engine_t *engine, int64_t now_ms);
