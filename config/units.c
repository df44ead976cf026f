#include "config/units.h"

#include <ctype.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

/* A table of units runs from the largest down, and the first name of each is the one printed. */
typedef struct {
    int64_t factor;
    const char *names;
} unit_t;

static const unit_t time_units[] = {
    {86400000, "d day days"},
    {3600000, "h hr hrs hour hours"},
    {60000, "m min mins minute minutes"},
    {1000, "s sec secs second seconds"},
    {1, "ms msec millisecond milliseconds"},
};

static const unit_t size_units[] = {
    {1LL << 40, "t tb tib"}, {1 << 30, "g gb gib"}, {1 << 20, "m mb mib"},
    {1 << 10, "k kb kib"},   {1, "b byte bytes"},
};

static int is_numeral(int c)
{
    return isdigit(c) || c == '.';
}

static text_t take_while(text_t *rest, int (*belongs)(int))
{
    size_t len = 0;

    while (len < rest->len && belongs((unsigned char)rest->data[len])) {
        len++;
    }
    text_t taken = text_head(*rest, len);
    *rest = text_trim(text_skip(*rest, len));
    return taken;
}

/* 0 if the table has no such name. */
static int64_t unit_factor(text_t name, const unit_t *units, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        for (text_t names = text_of(units[i].names); names.len;) {
            if (text_equal_nocase(text_cut(&names, ' '), name)) {
                return units[i].factor;
            }
        }
    }
    return 0;
}

const char *parse_real(text_t text, double *number)
{
    static const char expected[] = "a number such as 2 or 0.75";
    char digits[64], *end;

    text = text_trim(text);
    if (text.len == 0 || text.len >= sizeof(digits)) {
        return expected;
    }
    memcpy(digits, text.data, text.len);
    digits[text.len] = '\0';
    *number = strtod(digits, &end);
    bool decimal = strspn(digits, "0123456789.+-eE") == text.len;
    return decimal && *end == '\0' && isfinite(*number) ? NULL : expected;
}

const char *parse_duration(text_t text, int64_t *duration_ms)
{
    static const char expected[] = "a duration such as 500ms, 10s, 5m, 1h30m or 2d";
    int64_t previous_factor = INT64_MAX;
    double total_ms = 0;

    text = text_trim(text);
    do {
        double count;
        if (parse_real(take_while(&text, is_numeral), &count)) {
            return expected;
        }
        text_t name = take_while(&text, isalpha);
        if (text_equal(name, TEXT("M"))) {
            return "m for minutes, or a number of days for months";
        }
        bool bare = name.len == 0 && text.len == 0 && previous_factor == INT64_MAX;
        int64_t factor = bare ? 1000 : unit_factor(name, time_units, COUNT_OF(time_units));
        if (factor == 0 || factor >= previous_factor) {
            return expected;
        }
        total_ms += count * (double)factor;
        previous_factor = factor;
    } while (text.len);

    if (total_ms > (double)DURATION_MAX_MS) {
        return "a duration of at most 3650d";
    }
    *duration_ms = llround(total_ms);
    return NULL;
}

const char *parse_size(text_t text, int64_t *bytes)
{
    static const char expected[] = "a size such as 4096, 64k, 256m or 1.5g";
    double count;

    text = text_trim(text);
    if (parse_real(take_while(&text, is_numeral), &count)) {
        return expected;
    }
    double total = count;
    if (text.len) {
        int64_t factor = unit_factor(text, size_units, COUNT_OF(size_units));
        if (factor == 0) {
            return expected;
        }
        total *= (double)factor;
    }
    if (total > 0x1p56) {
        return "a size of at most 65536t";
    }
    *bytes = llround(total);
    return NULL;
}

const char *parse_share(text_t text, double *share)
{
    text = text_trim(text);
    bool percent = text.len && text.data[text.len - 1] == '%';

    if (parse_real(text_head(text, text.len - percent), share)) {
        return "a share such as 0.1% or 0.001";
    }
    *share /= percent ? 100 : 1;
    return NULL;
}

size_t url_scheme_length(text_t url)
{
    if (text_starts_nocase(url, TEXT("http://"))) {
        return strlen("http://");
    }
    return text_starts_nocase(url, TEXT("https://")) ? strlen("https://") : 0;
}

phrase_t duration_exact(int64_t duration_ms)
{
    phrase_t phrase = {"0s"};
    buffer_t out = {.data = phrase.text, .capacity = sizeof(phrase.text) - 1};

    for (size_t i = 0; i < COUNT_OF(time_units); i++) {
        if (duration_ms >= time_units[i].factor) {
            text_t names = text_of(time_units[i].names);
            buffer_add_number(&out, duration_ms / time_units[i].factor);
            buffer_add(&out, text_cut(&names, ' '));
            duration_ms %= time_units[i].factor;
        }
    }
    return phrase;
}

phrase_t share_phrase(double share)
{
    phrase_t phrase;
    double percent = share * 100;
    int decimals = percent > 1e-9 && percent < 100 ? 2 - (int)floor(log10(percent)) : 0;
    int len = snprintf(phrase.text, sizeof(phrase.text) - 1, "%.*f", decimals, fmin(percent, 1e15));

    while (decimals && phrase.text[len - 1] == '0') {
        len--;
    }
    len -= phrase.text[len - 1] == '.';
    memcpy(phrase.text + len, "%", sizeof("%"));
    return phrase;
}
