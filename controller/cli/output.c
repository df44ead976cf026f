#include "controller/cli/output.h"

#include <math.h>
#include <stdarg.h>
#include <stdlib.h>

void print_safely(FILE *out, text_t text)
{
    for (size_t i = 0; i < text.len; i++) {
        unsigned char byte = (unsigned char)text.data[i];

        if (byte >= ' ' && byte < 0x7f) {
            putc(byte, out);
        } else {
            fprintf(out, "%%%02X", byte);
        }
    }
}

json_t *json_safe_text(text_t text)
{
    char *safe = NULL;
    size_t len = 0;
    FILE *out = open_memstream(&safe, &len);

    if (!out) {
        return NULL;
    }
    print_safely(out, text);
    json_t *string = fclose(out) == 0 ? json_stringn(safe, len) : NULL;
    free(safe);
    return string;
}

json_t *json_safe_words(text_t text)
{
    json_t *words = json_array();

    while (text.len) {
        json_array_append_new(words, json_safe_text(text_cut(&text, ' ')));
    }
    return words;
}

void print_json(const json_t *report)
{
    json_dumpf(report, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(15));
    putchar('\n');
}

void complain(const char *format, ...)
{
    char line[8192];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(line, sizeof(line), format, arguments);
    va_end(arguments);

    fputs("freshet: ", stderr);
    print_safely(stderr, text_of(line));
    putc('\n', stderr);
}

#define FIGURE_MAX 1e15

typedef struct {
    double size;
    const char *name;
} unit_t;

/* In the largest unit that `value` fills, with one decimal while that says something. */
static figure_t figure_in(double value, const unit_t *units, size_t count)
{
    figure_t figure;
    size_t at = 0;

    while (at + 1 < count && fabs(value) >= units[at + 1].size) {
        at++;
    }
    value /= units[at].size;

    /* Every object that goes to Redis has a few figures, and printf would be most of their cost. */
    double size = fmin(fabs(value), FIGURE_MAX);
    int64_t tenths = size < 100 ? llround(size * 10) : llround(size) * 10;
    buffer_t out = {.data = figure.text, .capacity = sizeof(figure.text) - 1};

    buffer_add(&out, value < 0 ? TEXT("-") : TEXT(""));
    buffer_add_number(&out, tenths / 10);
    if (tenths % 10) {
        buffer_add_char(&out, '.');
        buffer_add_number(&out, tenths % 10);
    }
    buffer_add(&out, text_of(units[at].name));
    figure.text[out.len] = '\0';
    return figure;
}

figure_t figure_duration(double seconds)
{
    static const unit_t units[] = {{0.001, "ms"}, {1, "s"}, {60, "m"}, {3600, "h"}, {86400, "d"}};

    return figure_in(seconds, units, COUNT_OF(units));
}

figure_t figure_bytes(double bytes)
{
    static const unit_t units[] = {
        {1, "B"}, {0x1p10, "KB"}, {0x1p20, "MB"}, {0x1p30, "GB"}, {0x1p40, "TB"}};

    return figure_in(bytes, units, COUNT_OF(units));
}

figure_t figure_share(double share)
{
    figure_t figure;

    snprintf(figure.text, sizeof(figure.text), share > 0 && share < 0.01 ? "%.3f%%" : "%.1f%%",
             100 * share);
    return figure;
}
