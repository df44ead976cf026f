/* What a request's conditions and range make of a whole response (RFC 9110, 13 and 14). */
#pragma once

#include "core/http/fields.h"

#define LENGTH_UNKNOWN (-1)

#define CONDITIONAL_KINDS                                                                          \
    (FIELD_BIT(FIELD_IF_MATCH) | FIELD_BIT(FIELD_IF_MODIFIED_SINCE) |                              \
     FIELD_BIT(FIELD_IF_NONE_MATCH) | FIELD_BIT(FIELD_IF_RANGE) |                                  \
     FIELD_BIT(FIELD_IF_UNMODIFIED_SINCE) | FIELD_BIT(FIELD_RANGE))

typedef struct {
    int status;
    int64_t length; /* or LENGTH_UNKNOWN */
    int64_t date_s;
    text_t etag;
    text_t last_modified;
} representation_t;

typedef struct {
    int status;    /* the representation's own, or 206, 304, 412 or 416 */
    int64_t start; /* the bytes to send */
    int64_t end;   /* one past the last, or LENGTH_UNKNOWN */
} answer_t;

/* Several ranges, and a range of a body of unknown length, are answered with the whole. */
answer_t conditional_answer(const fields_t *request, const representation_t *representation);
